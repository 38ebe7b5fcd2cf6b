/* host_warnings.c - the warnings that concern no one service. */
#include "server/api/describe.h"
#include "server/api/warnings.h"
#include "server/planner/capacity.h"
#include "server/workload/pauses.h"

static void warn_of_reservations(const struct api *api, struct warning_list *out)
{
	uint64_t machine = topology_total_bytes(&api->host->topology, PLACE_FAST);
	bool by_cgroup = api->config->kubernetes;

	vec_each(assignment, &api->workloads->assignments.list)
		by_cgroup = by_cgroup || rule_of(*assignment)->selector.kind >= SELECT_POD;
	if (reserved_bytes(api->workloads) > machine)
		add_warning(out, WARNING_OVERCOMMITTED,
			    "the reservations add up to more than the fast tier's %s; they are "
			    "served by priority",
			    format_size(machine).text);
	if (by_cgroup && faccessat(api->host->roots.sys, "fs/cgroup/cgroup.controllers", F_OK, 0))
		add_warning(out, WARNING_HOST_SETUP,
			    "this host does not use cgroup v2; selectors are matched against the "
			    "cgroup v1 trees of systemd and the memory controller");
}

static void warn_of_failures(const struct api *api, struct warning_list *out)
{
	const struct {
		enum warning_code code;
		const char *text;
	} failures[] = {
		{ WARNING_RELOAD_FAILED, api->config_failure.text },
		{ WARNING_DATABASE_UNWRITABLE, api->store->failure.text },
		{ WARNING_DATABASE_UNWRITABLE, api->workloads->history->failure.text },
		{ WARNING_HOST_SETUP, api->host->topology.warning },
	};

	for (size_t i = 0; i < ARRAY_SIZE(failures); i++)
		if (*failures[i].text)
			add_warning(out, failures[i].code, "%s", failures[i].text);
}

/* Every user sees these, so they name no service. */
static void warn_of_pauses(const struct api *api, struct warning_list *out)
{
	const pause_list *pauses = &api->workloads->pauses;

	if (pauses->count)
		add_warning(out, WARNING_PAUSED, "tiering is paused for %s; see `tierctl pauses`",
			    pauses_include_host(api->workloads) ? "the whole host"
								: "some services");
	vec_each(pause, pauses)
		if (pause->drain && *describe_drain(out->arena, api, pause)->code)
			add_warning(out, WARNING_DRAIN_STOPPED,
				    "a drain has stopped short; see `tierctl pauses`");
}

/* With swap = off the operator has chosen this, and with nothing managed it does no harm. */
static void warn_of_missing_tier(const struct api *api, struct warning_list *out)
{
	const struct host *host = api->host;

	if (host_has_slow_tier(host) || host_has_swap(host) || !host->swap_allowed ||
	    !api->workloads->processes.count)
		return;
	add_warning(out, WARNING_SWAP_UNAVAILABLE,
		    "this host has no swap and no slow tier, so %s; add zram or a swap file "
		    "(`tierctl doctor` gives the commands)",
		    workloads_can_move(api->workloads) ? "only page cache can leave DRAM"
						       : "nothing can leave DRAM");
}

void host_warnings(const struct api *api, struct warning_list *out)
{
	warn_of_failures(api, out);
	warn_of_pauses(api, out);
	warn_of_missing_tier(api, out);
	for (unsigned id = 0; id < NODE_IDS; id++)
		if (node_set_has(&api->host->lost_nodes, id) &&
		    !node_set_has(&api->host->topology.with_memory, id))
			add_warning(out, WARNING_NODE_OFFLINE, "slow node %u has gone offline", id);
	if (host_has_slow_tier(api->host) && api->host->kernel.numa_balancing)
		add_warning(out, WARNING_HOST_SETUP,
			    "the kernel's NUMA balancing is on and may undo tierd's moves; see "
			    "`tierctl doctor`");
	if (host_has_swap(api->host) && swap_obstacle(&api->host->swap))
		add_warning(out, WARNING_SWAP_UNAVAILABLE, "nothing is being swapped out: %s",
			    swap_obstacle(&api->host->swap));
	if (api->host->slow_load.saturated)
		add_warning(out, WARNING_SLOW_TIER_SATURATED,
			    "the slow tier is %.1f times as slow as at rest, so pages go there "
			    "only to meet a limit or when DRAM is full",
			    1 + api->host->slow_load.excess);
	warn_of_reservations(api, out);
}
