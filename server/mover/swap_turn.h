/*
 * swap_turn.h - finding how well one service's pages compress.
 *
 * zram and zswap count only for the whole host. So now and then a page-out goes alone, while the
 * others wait, and their growth is put down to it if it matches the pages that went.
 */
#pragma once

#include "server/workload/order.h"
#include "server/workload/service.h"

enum swap_turn_kind {
	TURN_NONE, /* nothing is compressed, or it cannot wait */
	TURN_SHARED,
	TURN_MEASURED,
	TURN_OUT_OF_ORDER, /* measured without the lock, which it has waited for in vain */
};

/* The turns of one order. */
struct swap_turns {
	enum swap_turn_kind kind; /* of the next, or of the one that is going on */
	uint64_t asked_pages;
	struct compression found; /* in those that nothing disturbed */
	struct swap_state before;
};

struct swap_turns swap_turns_for(const struct swap_state *swap, const struct order *order);

static inline bool swap_turn_is_measured(const struct swap_turns *turns)
{
	return turns->kind >= TURN_MEASURED;
}

/* Both are for a job's thread. A process can hold up its own turn, so an order waits once at most.
 */
void swap_turn_begin(struct swap_turns *turns, struct roots roots, uint64_t asked_pages);
void swap_turn_end(struct swap_turns *turns, struct roots roots, uint64_t swapped_pages);

/* On the loop, once the order has ended. */
void swap_turns_record(const struct swap_turns *turns, struct service *service,
		       struct move_log *log);
