/* drain.h - bringing services' pages back to DRAM, highest class first, while there is room. */
#pragma once

#include "server/planner/by_address.h"
#include "server/planner/planner.h"

/* In rising order of precedence: several services together are in the last state that any is in. */
enum drain_state {
	DRAIN_DONE,
	DRAIN_IMMOVABLE, /* there is room, but what is left does not come */
	DRAIN_NO_ROOM,
	DRAIN_RUNNING,
};

/* Once a round, for every service. */
void drain_review(const struct planner *planner, struct service *service);
/* Takes from the supply, and adds to the orders. */
void drain_plan(const struct planner *planner, struct supply *supply, order_list *orders);

enum drain_state drain_state_of(const struct planner *planner, const struct service *service);
/* In PLACE_SLOW or PLACE_SWAP. */
uint64_t drain_pages_left(const struct service *service, enum place place);
