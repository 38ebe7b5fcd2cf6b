/* by_address.h - choosing which pages of one space move, within its share of the fast tier. */
#pragma once

#include "server/host/host.h"
#include "server/planner/plan.h"
#include "server/workload/order.h"

enum {
	MIN_MOVES = 2 * CHUNK_PAGES /* a huge page each way */
};

/* The pages that are left to hand out in this plan. */
struct supply {
	int64_t moves, fast_room, swap_room;
};

static inline bool is_over_limit(const struct space *space, const struct plan *plan)
{
	return space->map->pages[PLACE_FAST] > plan->limit;
}

/* zram and zswap need memory for a page before the page itself is freed. */
uint64_t room_to_swap_slow_pages(const struct host *host, const struct supply *supply);

/* Takes from the supply, of which it leaves a part for others unless it is the last. */
struct order plan_by_address(struct space *space, struct plan *plan,
			     struct service_plan *service_plan, struct supply *supply, bool last);
