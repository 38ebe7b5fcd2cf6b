/*
 * planner.h - each round, divide the fast tier, ask the policies and write the orders.
 *
 * A plan hands out three things: the migration rate, free DRAM and free swap. Drains are served
 * first (drain.h). Then DRAM is divided (share.h), and each space plans its moves within its share
 * (by_address.h). Last comes reclaim by cgroup (by_cgroup.h).
 *
 * The planner only decides. It moves nothing itself, and returns orders for the movers.
 */
#pragma once

#include "server/planner/plan.h"
#include "server/workload/order.h"

struct workloads;

struct planner {
	struct observer observer;
	struct workloads *workloads;
	double allowance; /* a token bucket, in pages, for the migration rate */
};

void planner_init(struct planner *planner, struct workloads *workloads);
/* Once a round: renew the allowance, and judge what came of earlier orders. */
void planner_advance(struct planner *planner, double seconds);
/* The caller takes over the orders. */
order_list planner_plan(struct planner *planner);
/* These pages were ordered but not tried, so they do not count against the migration rate. */
void planner_refund(struct planner *planner, uint64_t pages);

/* All zero for one that has not been looked at yet. */
const struct service_plan *planner_service_plan_of(const struct planner *planner,
						   const struct service *service);
const struct plan *planner_plan_of(const struct planner *planner, const struct space *space);

/* For the planner's own parts. */
struct service_plan *planner_edit_service_plan(const struct planner *planner,
					       struct service *service);

/* Pages that the last plan would have moved. */
struct dry_run {
	uint64_t promoted, demoted;
};

/* For one process of the service, or with NULL or its only process for all of it. */
struct dry_run planner_dry_run(const struct planner *planner, const struct service *service,
			       const struct process *process);
