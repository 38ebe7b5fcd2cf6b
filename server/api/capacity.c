/* capacity.c - Fleet/GetCapacity. */
#include "server/planner/capacity.h"

#include "server/api/describe.h"

Tierd__V1__Capacity *describe_capacity(struct arena *arena, const struct api *api)
{
	Tierd__V1__Capacity *message = ARENA_NEW(arena, Tierd__V1__Capacity, tierd__v1__capacity);
	struct tier_capacity tiers[PLACES];

	capacity_measure(api->planner, tiers);
	for (int place = PLACE_FAST; place < PLACES; place++) {
		if (!tiers[place].capacity)
			continue;

		Tierd__V1__TierCapacity *tier = ARENA_APPEND(
			arena, message, tiers,
			ARENA_NEW(arena, Tierd__V1__TierCapacity, tierd__v1__tier_capacity));

		tier->tier = (Tierd__V1__Tier)place;
		tier->capacity_bytes = tiers[place].capacity;
		tier->reserved_bytes = tiers[place].reserved;
		tier->used_bytes = tiers[place].used;
		tier->available_bytes = tiers[place].available;
		tier->committed_bytes = tiers[place].committed;
		tier->reclaimable_bytes = tiers[place].reclaimable;
		tier->headroom_bytes = tiers[place].headroom;
	}
	return message;
}

static void get_capacity(struct api *api, struct rpc_call *call,
			 const void *message unused_parameter)
{
	autoarena struct arena arena = { 0 };

	/* A scheduler may ask right after it has started something. */
	host_refresh_nodes(api->host);
	rpc_reply(call, &describe_capacity(&arena, api)->base);
}
RPC_METHOD("Fleet/GetCapacity", tierd__v1__get_capacity_request, get_capacity);
