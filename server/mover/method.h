/*
 * method.h - the interface of a mover: one way of carrying out an order.
 *
 * mover.c chooses the method, allocates `job_size` bytes, and calls the three operations in order.
 * Only `work` may block, and it must use no state of the loop's that `prepare` has not copied or
 * held.
 */
#pragma once

#include "server/base/worker.h"
#include "server/host/host.h"
#include "server/mover/mover.h"

/* An order in progress. It must be the first member of a method's own state. */
struct move_job {
	struct job job;
	struct mover *mover;
	uint64_t plan;	     /* 0 if no plan waits for it */
	uint64_t migrations; /* pages, as ordered */
	/*
	 * Whether it takes pages from the service's DRAM or memory, and which tiers it adds pages
	 * to.
	 */
	bool evicts, fills[PLACES];
	struct order order;
	struct roots roots;
	int64_t started_ms; /* when the plan was made */

	int64_t cpu_ns;
	uint64_t late_pages;	    /* left for lack of time */
	uint64_t crowded_out_pages; /* not promoted for lack of room */
	bool made_room;
};

struct move_method {
	size_t job_size;
	int boost; /* nice levels above the server's */
	/* On the loop's thread: hold what is moved, and copy what `work` needs to know. */
	void (*prepare)(struct move_job *job, const struct host *host);
	/* On the service's queue. */
	void (*work)(struct move_job *job);
	/* On the loop's thread: record what came of it, and let go of what `prepare` took. */
	void (*finish)(struct move_job *job);
};

/* For `work`: whether it should stop, so that an urgent order can have its place. */
static inline bool move_must_yield(const struct move_job *job)
{
	return !job->order.urgent && __atomic_load_n(&job->mover->yielding, __ATOMIC_RELAXED);
}

extern const struct move_method move_by_address, move_by_cgroup;
