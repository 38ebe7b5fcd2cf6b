/* mover.h - carrying out the planner's orders. A page counts as moved when the kernel says so. */
#pragma once

#include "server/mover/outcome.h"
#include "server/workload/process.h"

struct order {
	struct process *process;
	struct proposals proposals;
	move_list page_out, prefetch;
	int64_t headroom; /* it may gain this many fast pages, net of what is really demoted */
};

typedef VEC(struct order) order_list;

bool order_is_empty(const struct order *order);
void order_free(struct order *order);

/* Takes the orders over. `finished` learns how many pages were left for lack of time. */
void mover_start(struct daemon *daemon, order_list orders,
		 void (*finished)(struct daemon *daemon, uint64_t unused_pages));
