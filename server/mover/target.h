/* target.h - the process through whose addresses pages are moved. */
#pragma once

#include <sys/types.h>

#include "server/workload/order.h"

struct target {
	pid_t pid;
	int pidfd, pagemap;
};
