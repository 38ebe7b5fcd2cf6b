/*
 * compression_meter.h - measuring how well one service's pages compress.
 *
 * zram and zswap count only for the whole host. So the first page-outs of each order hold a lock
 * exclusively, while other orders, which hold it shared, wait. The growth of the host's counters is
 * then put down to that service, if it matches the number of pages that went out.
 */
#pragma once

#include "server/workload/order.h"
#include "server/workload/service.h"

enum swap_turn_kind {
	TURN_NONE, /* nothing is compressed, or the order cannot wait */
	TURN_SHARED, /* not measuring, but keeping out of others' measurements */
	TURN_MEASURED,
	TURN_OUT_OF_ORDER, /* measuring without the lock, after a timeout */
};

/* The state of one order. */
struct swap_turns {
	enum swap_turn_kind kind; /* of the next page-out, or of the current one */
	uint64_t asked_pages;
	struct compression found; /* in the measurements that nothing disturbed */
	struct swap_state before;
};

struct swap_turns swap_turns_for(const struct swap_state *swap, const struct order *order);

static inline bool swap_turn_is_measured(const struct swap_turns *turns)
{
	return turns->kind >= TURN_MEASURED;
}

/*
 * Call these around each page-out, on the job's thread. A process can delay its own page-out while
 * that holds the lock, so an order waits out the timeout at most once.
 */
void swap_turn_begin(struct swap_turns *turns, struct roots roots, uint64_t asked_pages);
void swap_turn_end(struct swap_turns *turns, struct roots roots, uint64_t swapped_pages);

/* On the loop, once the order has ended. */
void swap_turns_record(const struct swap_turns *turns, struct service *service,
		       struct move_log *log);
