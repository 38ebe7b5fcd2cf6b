/*
 * cgroup.h - the memory controller of cgroup v2. A path is as in /proc/PID/cgroup, and `sys` is
 * the root of sysfs. Sizes are in pages. Safe on any thread.
 */
#pragma once

#include "server/host/topology.h"

#define CGROUP_ROOT "fs/cgroup"

/* Whether the memory controller is enabled for any cgroup. */
bool cgroups_account_memory(int sys);

/* What is charged to a cgroup and those below it. Kernel memory is left out: no tier takes it. */
struct cgroup_usage {
	uint64_t pages[PLACES];
	uint64_t cache, fast_cache;
	uint64_t swappable; /* anonymous and shared memory that no lock or limit keeps from swap */
	uint64_t inactive_cache, inactive_swappable;
	uint64_t swap_cache, dirty;
	const char *swap_limit; /* the name of a file that leaves it no room in swap, or NULL */
	/* These only grow. */
	uint64_t swap_refaults, cache_refaults, activations;
	uint64_t stalled_us; /* in which some task waited for memory */
	uint64_t cpu_us;
};

/* Adds to `sum`. False if the cgroup is gone. */
bool cgroup_add_usage(struct cgroup_usage *sum, int sys, const char *path,
		      const struct topology *topology);
uint64_t cgroup_swapped_pages(int sys, const char *path);
/* Of both kinds. */
uint64_t cgroup_refaults(int sys, const char *path);

/*
 * What may be taken from a cgroup, by its settings and its ancestors'. tierd has to check these
 * itself: the kernel ignores a cgroup's protection when asked to reclaim from that very cgroup, or
 * to page out by address.
 */
struct cgroup_allowance {
	uint64_t unprotected, swap_room;     /* UINT64_MAX if nothing bounds them */
	const char *protection, *swap_limit; /* the names of the files that do */
	bool swap_limit_is_enforced;	     /* by the kernel itself */
};

struct cgroup_allowance cgroup_allowance(int sys, const char *path);
/* How much may be added before it, or one above it, is at its memory.high or memory.max. */
uint64_t cgroup_headroom(int sys, const char *path);
/* Whether it sets a protection or a swap limit of its own. */
bool cgroup_has_own_terms(int sys, const char *path);

enum {
	SWAPPINESS_DEFAULT = -1,
	SWAPPINESS_MAX = 200
};

/* 0 if memory.reclaim could be written, or else a negative errno. Writes nothing. */
int cgroup_check_reclaim(int sys, const char *path);
/* -EAGAIN if it got less than was asked; -EINVAL if this kernel takes no swappiness here. */
int cgroup_reclaim(int sys, const char *path, uint64_t pages, int swappiness);

/* The inode of the cgroup that is charged for a frame, or 0. `charges` is /proc/kpagecgroup. */
uint64_t frame_charge(int charges, uint64_t frame);
