/* grouping.h - listing the host's processes, and choosing the service of each. For a job. */
#pragma once

#include "server/analysis/scan/inventory.h"

struct listed_process {
	pid_t pid, parent;
	pid_t shown_pid; /* in the caller's namespace; 0 if the caller may not see the process */
	uid_t real_uid;
	uint64_t resident_bytes, anonymous_bytes;
	char comm[COMM_SIZE];
	char *cgroup;
	struct selector *service; /* NULL if it is not to be scanned */
};

struct listing {
	VEC(struct listed_process) processes; /* by pid, without tierd and the caller */
	unsigned left_out;
	const struct selector *unmatched;
};

void listing_take(struct listing *listing, const struct scan_scope *scope, struct roots roots);
void listing_free(struct listing *listing);

/* The length of the part of a cgroup's path that is a pod's or a unit's; else of all of it. */
size_t service_root_length(const char *cgroup);
