/* describe_host.c - the tiers, the sources and what is wrong with them. */
#include <math.h>

#include "server/api/describe.h"
#include "server/api/rule_warnings.h"
#include "server/api/warnings.h"
#include "server/workload/pauses.h"

static Tierd__V1__TierStatus *add_tier(struct arena *arena, const struct api *api,
				       Tierd__V1__Status *status, enum place place)
{
	Tierd__V1__TierStatus *tier =
		ARENA_APPEND(arena, status, tiers,
			     ARENA_NEW(arena, Tierd__V1__TierStatus, tierd__v1__tier_status));

	tier->tier = (Tierd__V1__Tier)place;
	vec_each(service, &api->workloads->services)
		tier->managed_bytes += (*service)->usage.pages[place] * PAGE_BYTES;
	return tier;
}

static void add_node_tier(struct arena *arena, const struct api *api, Tierd__V1__Status *status,
			  enum place place)
{
	const struct topology *topology = &api->host->topology;
	const struct config *config = api->config;
	bool fast = place == PLACE_FAST, from_firmware = false, calibrated = false;
	bool has_configured_nodes =
		(fast ? config->tiers.fast_nodes : config->tiers.slow_nodes).given;
	double configured_latency_s =
		fast ? config->tiers.fast_latency_s : config->tiers.slow_latency_s;

	if (!topology_has(topology, place, NULL))
		return;

	Tierd__V1__TierStatus *tier = add_tier(arena, api, status, place);

	topology_each(node, topology) {
		if (node->place != place)
			continue;
		ARENA_APPEND(arena, tier, nodes, (uint32_t)node->id);
		tier->total_bytes += node->total_bytes;
		tier->free_bytes += node->free_bytes;
		from_firmware = from_firmware || node->latency_ns;
		calibrated = calibrated || node->measured_ns;
	}
	tier->latency_ns = lroundf(fast ? topology->costs.fast_ns : topology->costs.slow_ns);

	const char *latency_origin = "assumed";

	if (configured_latency_s > 0)
		latency_origin = "configured";
	else if (calibrated)
		latency_origin = "calibrated";
	else if (from_firmware)
		latency_origin = "from HMAT";
	tier->description =
		arena_printf(arena, "%s; latency %s",
			     has_configured_nodes ? "configured" : "discovered", latency_origin);
}

static void add_source(struct arena *arena, const struct source_status *source,
		       Tierd__V1__Status *status)
{
	static const Tierd__V1__SourceState states[] = {
		[SOURCE_OFF] = TIERD__V1__SOURCE_STATE__SOURCE_STATE_OFF,
		[SOURCE_NOT_NEEDED] = TIERD__V1__SOURCE_STATE__SOURCE_STATE_OFF,
		[SOURCE_UNAVAILABLE] = TIERD__V1__SOURCE_STATE__SOURCE_STATE_UNAVAILABLE,
		[SOURCE_STARTED] = TIERD__V1__SOURCE_STATE__SOURCE_STATE_READY,
	};
	Tierd__V1__SourceStatus *message =
		ARENA_APPEND(arena, status, sources,
			     ARENA_NEW(arena, Tierd__V1__SourceStatus, tierd__v1__source_status));

	message->name = (char *)source_name(source);
	message->state = source->processes ? TIERD__V1__SOURCE_STATE__SOURCE_STATE_ACTIVE
					   : states[source->state];
	message->knows = (char *)source->source->knows;
	message->detail = (char *)source->detail.text;
}

static Tierd__V1__Mode mode_of(const struct api *api)
{
	if (!workloads_can_move(api->workloads))
		return TIERD__V1__MODE__MODE_OBSERVING;
	if (api->config->dry_run)
		return TIERD__V1__MODE__MODE_DRY_RUN;
	return pauses_include_host(api->workloads) ? TIERD__V1__MODE__MODE_PAUSED
						   : TIERD__V1__MODE__MODE_TIERING;
}

void describe_host(struct arena *arena, const struct api *api, bool for_admin,
		   Tierd__V1__Status *status)
{
	struct warning_list warnings = { .arena = arena };

	vec_each(service, &api->workloads->services)
		usage_refresh(*service);
	status->version = (char *)TIERD_VERSION;
	status->mode = mode_of(api);
	add_node_tier(arena, api, status, PLACE_FAST);
	add_node_tier(arena, api, status, PLACE_SLOW);
	if (host_has_swap(api->host)) {
		Tierd__V1__TierStatus *swap = add_tier(arena, api, status, PLACE_SWAP);

		swap->total_bytes = api->host->swap.total_bytes;
		swap->free_bytes = api->host->swap.free_bytes;
		swap->description = (char *)swap_description(&api->host->swap);
	}
	vec_each(source, &api->sources->list)
		add_source(arena, source, status);
	host_warnings(api, &warnings);
	if (for_admin)
		all_rule_warnings(api, &warnings);
	SET_WARNINGS(status, &warnings);
}
