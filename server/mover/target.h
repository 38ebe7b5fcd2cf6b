/* target.h - the process through whose addresses pages are moved. */
#pragma once

#include <sys/types.h>

#include "server/workload/order.h"

struct target {
	pid_t pid; /* of a live thread */
	int pidfd, pagemap;
	int dir;	/* in procfs, of the process whose cgroup has a say over the pages */
	bool is_shared; /* the pages are those of a shared space */
	bool is_file;	/* the pages are page cache, which needs no swap */
};
