/*
 * by_address.h - choosing which pages of one space move, within its share of the fast tier.
 *
 * The policy proposes migrations, and this code cuts them to the limits. It then adds either
 * page-outs of idle pages or prefetches from swap, never both.
 */
#pragma once

#include "server/host/host.h"
#include "server/planner/plan.h"
#include "server/workload/order.h"

enum {
	MIN_MOVES = 2 * CHUNK_PAGES /* a huge page each way */
};

/* What is left to hand out in this plan, in pages. The rooms are negative in a shortage. */
struct supply {
	int64_t moves, fast_room, swap_room;
};

static inline bool is_over_limit(const struct space *space, const struct plan *plan)
{
	return space->map->pages[PLACE_FAST] > plan->limit;
}

/* zram and zswap need memory for a page before the page itself is freed. */
uint64_t room_to_swap_slow_pages(const struct host *host, const struct supply *supply);

/*
 * Takes what it orders from the supply. It leaves a part for others, unless this space is the last.
 */
struct order plan_by_address(struct space *space, struct plan *plan,
			     struct service_plan *service_plan, struct supply *supply, bool last);
