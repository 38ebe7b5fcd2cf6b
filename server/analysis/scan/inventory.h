/*
 * inventory.h - the host's processes, grouped into services, whether or not they are managed.
 *
 * A service is what one assignment would take in: a pod, a systemd unit or some other cgroup. Where
 * that cannot be used, it is a process with those of its descendants that have the same name.
 * Taking an inventory is slow, so it is for a job.
 */
#pragma once

#include "common/qos.h"
#include "server/analysis/scan/unmapped.h"
#include "server/analysis/scan/watch.h"
#include "server/host/cgroup.h"

enum {
	MAX_SCAN_SELECTORS = 64
};

/* What was asked for. A plain value that may be copied. */
struct scan_scope {
	struct caller caller;
	struct selector selectors[MAX_SCAN_SELECTORS]; /* none for the whole host */
	size_t nr_selectors;
	bool children; /* of each pid= */
};

struct scanned_process {
	struct watch_record watch;
	uid_t real_uid;
	uint64_t resident_bytes, anonymous_bytes; /* by its status, so shared pages count in full */
};

/* Of the cgroup that a service has to itself. Sizes are in bytes. */
struct cgroup_totals {
	uint64_t kinds[MEMORY_KINDS];
	uint64_t mapped;		/* of the shared memory and the cache */
	uint64_t slow;			/* of all three, on a slow node */
	uint64_t faults, pages_scanned; /* these only grow */
};

struct scanned_service {
	struct selector selector; /* with a pid as the caller numbers it */
	bool children;		  /* the selector needs --children */
	char comm[COMM_SIZE];	  /* of its largest process; not escaped */
	char *cgroup;		  /* not escaped */
	VEC(struct scanned_process) processes;
	VEC(uint64_t) charges;		   /* the inodes of its cgroups, if they are its own */
	struct cgroup_allowance allowance; /* of its largest process */
	bool owns_cgroup, can_reclaim;
	struct cgroup_totals totals;

	/* In the inventory at the start. */
	struct unmapped_probe probe;

	/* In the one at the end. */
	bool has_baseline; /* it owned its cgroup at the start too */
	struct cgroup_totals baseline;
	struct coldness unmapped[MEMORY_KINDS]; /* by the probe */
	bool io_is_counted;			/* all that it reads shows in /proc/PID/io */
	struct footprint_sum mapped;
	unsigned nr_reading; /* jobs that have yet to add to it */
};

struct inventory {
	VEC(struct scanned_service) services; /* by selector */
	unsigned nr_processes, left_out;
	const struct selector *unmatched; /* in the scope: one that selects nothing, or NULL */
};

void inventory_take(struct inventory *inventory, const struct scan_scope *scope, struct roots roots,
		    const struct topology *topology);
/* Gives the inventory at the end what was begun or read at the start, and reads the probes. */
void inventory_carry_over(struct inventory *end, const struct inventory *start, struct roots roots);
void inventory_free(struct inventory *inventory);

static inline uint64_t cgroup_unmapped_bytes(const struct cgroup_totals *totals)
{
	return subtract_or_zero(totals->kinds[MEMORY_SHARED] + totals->kinds[MEMORY_CACHE],
				totals->mapped);
}
