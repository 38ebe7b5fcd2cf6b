/* planner.h - each round: divide the fast tier, ask the policies, and write the orders. */
#pragma once

#include "server/planner/plan.h"
#include "server/workload/order.h"

struct workloads;

struct planner {
	struct observer observer;
	struct workloads *workloads;
	double allowance; /* pages that the migration rate still permits */
};

void planner_init(struct planner *planner, struct workloads *workloads);
/* Once a round: renew the allowance, and judge what came of earlier orders. */
void planner_advance(struct planner *planner, double seconds);
/* The caller takes over the orders. */
order_list planner_plan(struct planner *planner);
/* These pages were ordered but not tried, so they do not count against the migration rate. */
void planner_refund(struct planner *planner, uint64_t pages);

/* All zero for a space that has not been looked at yet. */
const struct plan *planner_plan_of(const struct planner *planner, const struct space *space);
