/*
 * mover.h - carrying out the planner's orders, each on its service's queue. A page counts as moved
 * when the kernel says so.
 */
#pragma once

#include "server/workload/order.h"

struct host;
struct move_job;

/* Set the first two fields. */
struct mover {
	const struct host *host;
	/* The last of a plan's orders is done. This many of its pages are worth asking for again.
	 */
	void (*plan_finished)(struct mover *mover, uint64_t unmoved_pages);

	uint64_t plan; /* counts them */
	struct plan_progress {
		int64_t started_ms;
		unsigned orders_out;
		uint64_t late_pages, crowded_out_pages;
		bool made_room;
	} progress;

	VEC(struct move_job *) out;
	bool filled[PLACES]; /* by orders that have finished since mover_look() */
	bool yielding; /* other orders stop after their present batch. Jobs read it, atomically */
};

/* Takes over the orders, which are one plan. */
void mover_start(struct mover *mover, order_list orders);
/* Whether the last plan is still worth waiting for. Orders that take longer are left behind. */
bool mover_is_busy(const struct mover *mover);

/* Takes over urgent orders, which are in no plan. */
void mover_start_urgent(struct mover *mover, order_list orders);
void mover_set_yielding(struct mover *mover, bool yielding);

/* Orders that take too long are left out: they may never move a page. */
struct moves_under_way {
	bool filled[PLACES]; /* tiers into which pages may have been moved since the last look */
	uint64_t urgent_pages[PLACES]; /* that are leaving each tier */
	bool any;
};

struct moves_under_way mover_look(struct mover *mover);
