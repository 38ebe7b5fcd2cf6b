/* plan.h - what the planner remembers of a space and of a service. Sizes are in pages. */
#pragma once

#include "policies/reclaim_pace.h"
#include "server/planner/brake.h"
#include "server/workload/budget.h"
#include "server/workload/service.h"

/*
 * Over its limit or under a budget, with nowhere else to go, memory that has been idle this long
 * may be swapped out. Shorter meets the limit sooner, and takes more pages that are still in use.
 */
enum {
	PRESSED_IDLE_S = 8
};

/* A swap-after this short says that the operator wants the memory at once. */
enum {
	EAGER_IDLE_S = 30
};

/* How long its pages are to be idle before they are swapped out or dropped. */
static inline unsigned service_reclaim_idle_s(const struct service *service)
{
	return budget_drives_reclaim(service) ? PRESSED_IDLE_S : service->class.swap_after_s;
}

static inline bool service_is_eager(const struct service *service)
{
	return !service->limits.has_max_slowdown && service->class.swap_after_s <= EAGER_IDLE_S;
}

/* How long it is watched before the first sweep of its cgroups. */
static inline double service_reclaim_wait_s(const struct service *service)
{
	return reclaim_wait_s(service_reclaim_idle_s(service), service_is_eager(service));
}

struct plan {
	bool planned;
	/* Its share of the fast tier, at most and at least, and the pages that await promotion. */
	uint64_t limit, reserve, waiting;
	uint64_t above_min; /* its part of what its service holds beyond fast-min */
	bool at_group_max;
	uint64_t would_promote, would_demote; /* in a dry run */
	unsigned priority, tiers;	      /* of its class, when last looked at */
	bool prefetch;			      /* its swapped pages are to be brought back */

	struct brake migration_brake, swap_brake;
	double recent_moved, recent_undone; /* both fade */
	uint64_t seen_moved, seen_undone,
		seen_refaulted; /* the space's totals, at the last review */
	struct compression_trial compression;
	int64_t stuck_retry_ms,
		refault_retry_ms; /* when PAGE_STUCK and PAGE_REFAULTED are next cleared */
};

struct drain {
	int64_t began_ns;      /* 0 if it is not draining */
	int64_t progressed_ns; /* when what is left last shrank, or it had to wait for others */
	uint64_t left;
	bool lacks_room;
};

/* The most DRAM that its budget has asked for, in this window of time and in the one before. */
struct budget_need {
	uint64_t peak, earlier_peak;
	double window_s;
};

struct service_plan {
	struct budget_need need;
	struct drain drain;
	bool at_max;
	double trades; /* exchanges that its budget still allows */

	/* Reclaim from its cgroups. */
	struct reclaim_pace pace;
	unsigned starts;	       /* the service's, when the pace began */
	struct cgroup_reading reading; /* on which the last step was decided */
	uint64_t taken;		       /* pages reclaimed by then */
	/* Shared pages that its shims report idle, and those of them not yet asked for. */
	uint64_t unused_pages, unused_to_take;
	uint64_t would_reclaim;
	int64_t squeezed_ms; /* when it was last reclaimed for a higher class; 0 if never */
	struct brake swap_brake;
	struct compression_trial compression;
};
