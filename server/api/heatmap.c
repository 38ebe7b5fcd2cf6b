/* heatmap.c - GetHeatmap. */
#include "policies/heat/regions.h"
#include "server/api/describe.h"

/* More regions show finer detail, in a larger reply that holds up the loop for longer. */
enum {
	DEFAULT_REGIONS = 2048,
	MAX_REGIONS = 16384
};

static void get_heatmap(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__GetHeatmapRequest *request = message;
	struct process *process = require_inspectable(api, call, request->selector);
	Tierd__V1__Heatmap reply = TIERD__V1__HEATMAP__INIT;
	autoarena struct arena arena = { 0 };
	autovec region_list regions = { 0 };
	double stall = 0;

	if (!process)
		return;
	space_fit(&process->space);
	heatmap_regions(process->space.map,
			request->max_regions ? MIN(request->max_regions, MAX_REGIONS)
					     : DEFAULT_REGIONS,
			&regions);
	vec_each(region, &regions)
		stall += region->stall;
	vec_each(region, &regions) {
		Tierd__V1__Region *out =
			ARENA_APPEND(&arena, &reply, regions,
				     ARENA_NEW(&arena, Tierd__V1__Region, tierd__v1__region));

		out->start = region->page << PAGE_SHIFT;
		out->end = region->end << PAGE_SHIFT;
		out->tier = (Tierd__V1__Tier)region_place(region);
		out->stall_share = stall > 0 ? region->stall / stall : 0;
		out->fast_bytes = region->pages[PLACE_FAST] * PAGE_BYTES;
		out->slow_bytes = region->pages[PLACE_SLOW] * PAGE_BYTES;
		out->swap_bytes = region->pages[PLACE_SWAP] * PAGE_BYTES;
		out->idle_bytes = region->idle_pages * PAGE_BYTES;
	}
	reply.pid = process->pid;
	reply.samples = process->space.map->total_samples;
	reply.stall_seconds_per_second = process->space.map->stall_rate / 1e9;
	rpc_reply(call, &reply.base);
}
RPC_METHOD("Tiering/GetHeatmap", tierd__v1__get_heatmap_request, get_heatmap);
