/* backing.h - what lies behind a mapping, and so where its pages can be evicted to. */
#pragma once

#include "server/workload/layout.h"

struct file_system {
	uint64_t device;
	enum backing backing;
};

/* The facts that /proc/PID/maps lacks. */
struct backings {
	VEC(struct file_system) mounts; /* those of interest that have no block device; sorted */
	uint64_t ipc_namespace;
};

/* Parse the text of /proc/PID/mountinfo, which is modified. */
void backings_parse(struct backings *backings, char *mountinfo);
void backings_read(struct backings *backings, int dir, const mapping_list *mappings);
/* Completes the mapping's `backing` and `file`. */
void backings_apply(const struct backings *backings, struct mapping *mapping);
