/* zram_setup.h - how an operator gives this host zram. tierd runs none of it. */
#pragma once

#include <stdint.h>

#include "server/host/roots.h"

/* Shell commands for root, one a line, to be freed. */
char *zram_setup_commands(struct roots roots, uint64_t dram_bytes);
