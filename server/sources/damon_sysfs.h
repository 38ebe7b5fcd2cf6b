/*
 * damon_sysfs.h - DAMON's sysfs tree, which the whole machine shares.
 *
 * Changing the number of monitors (kdamonds) destroys them all. So a fixed number of slots is made
 * at the start, and only in an empty tree or in one that this server left behind. Each slot carries
 * a mark that is derived from the state directory, and nothing is written to a slot without it.
 */
#pragma once

#include <sys/types.h>

#include "common/error.h"
#include "common/vec.h"

enum {
	/*
	 * Each monitor is a kernel thread. More serve more processes by region, for more CPU time.
	 */
	DAMON_MONITORS = 16,
	DAMON_PROBE_SLOT = DAMON_MONITORS,
	DAMON_SLOTS,
	DAMON_CHECKS = 5 /* of each region in an interval */
};

struct damon {
	int dir;
	uint32_t mark;
};

struct damon_region {
	uint64_t start, end;
	uint64_t accesses; /* out of DAMON_CHECKS */
	uint64_t age;	   /* intervals for which that has held */
};

typedef VEC(struct damon_region) damon_region_list;

/*
 * Take the tree over and make the slots. False, with the tree untouched, if someone else uses it.
 */
bool damon_claim(struct damon *damon, int sys, const char *state_dir, struct error *error);
void damon_release(struct damon *damon);

/* With a length, only that range is watched; otherwise the whole process. */
int damon_start(const struct damon *damon, int slot, pid_t pid, unsigned interval_ms,
		uint64_t start, uint64_t length);
void damon_stop(const struct damon *damon, int slot);
/*
 * Make one pass over these ranges of physical memory, and set PG_referenced on each page of the
 * cgroup that has been accessed since the last pass. `cpu_ns` gets the kernel's CPU time for it.
 */
int damon_mark_young(const struct damon *damon, const damon_region_list *ranges, const char *cgroup,
		     int64_t *cpu_ns);
/* Append the monitor's current regions. This waits for up to one interval. */
int damon_read(const struct damon *damon, int slot, damon_region_list *regions);
