/*
 * mover.h - carrying out the planner's orders, each on its service's queue. A page counts as moved
 * when the kernel says so.
 */
#pragma once

#include "server/workload/order.h"

struct host;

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

	unsigned filling[PLACES]; /* orders out that move pages into each tier */
	bool filled[PLACES];
	uint64_t urgent_pages; /* in the urgent orders that are out */
	bool yielding; /* other orders stop after their present batch. Jobs read it, atomically */
};

/* Takes over the orders, which are one plan. */
void mover_start(struct mover *mover, order_list orders);
/* Whether the last plan is still worth waiting for. Orders that take longer are left behind. */
bool mover_is_busy(const struct mover *mover);

/* Takes over urgent orders, which are in no plan. */
void mover_start_urgent(struct mover *mover, order_list orders);
void mover_set_yielding(struct mover *mover, bool yielding);
/* Into which tiers pages may have been moved since the last call. */
void mover_take_filled(struct mover *mover, bool filled[PLACES]);
