/* kernel_tiering.h - the kernel's own page movers, which may undo our work. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "server/host/roots.h"

struct kernel_tiering {
	uint64_t numa_balancing; /* the sysctl */
	bool demotion;
};

struct kernel_tiering kernel_tiering_read(struct roots roots);
