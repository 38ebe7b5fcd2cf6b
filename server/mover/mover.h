/*
 * mover.h - carrying out the planner's orders, each as a job on its service's queue.
 *
 * A page counts as moved only when the kernel confirms it. One plan is in progress at a time, but
 * an order that is late is left behind, so a stuck process cannot hold up the rest. Urgent orders
 * belong to no plan, and go to the front of their queues.
 */
#pragma once

#include "server/workload/order.h"

struct host;
struct move_job;

/* The owner sets the first two fields, and zeroes the rest. */
struct mover {
	const struct host *host;
	/*
	 * Called when a plan's last order is done. `unmoved_pages` of it are worth planning again.
	 */
	void (*plan_finished)(struct mover *mover, uint64_t unmoved_pages);

	uint64_t plan; /* the number of the current plan */
	struct plan_progress {
		int64_t started_ms;
		unsigned orders_out;
		uint64_t late_pages, crowded_out_pages;
		bool made_room;
	} progress;

	VEC(struct move_job *) out; /* jobs that have not finished */
	bool filled[PLACES];	    /* by orders that have finished since mover_poll() */
	/* Ordinary orders are to stop after their present batch. Jobs read this atomically. */
	bool yielding;
};

/* Takes over the orders, which are one plan. */
void mover_start(struct mover *mover, order_list orders);
/* Whether the last plan is still worth waiting for. Orders that take longer are left behind. */
bool mover_is_busy(const struct mover *mover);

/* Takes over urgent orders, which are in no plan. */
void mover_start_urgent(struct mover *mover, order_list orders);
void mover_set_yielding(struct mover *mover, bool yielding);

/* Orders that are overdue are left out, as they may never move a page. */
struct moves_under_way {
	bool filled[PLACES]; /* tiers into which pages may have been moved since the last poll */
	uint64_t urgent_pages[PLACES]; /* that are leaving each tier */
	bool any;
};

struct moves_under_way mover_poll(struct mover *mover);
