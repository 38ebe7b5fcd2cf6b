#include "server/api/reasons.h"

#include <math.h>

#include "common/clock.h"
#include "common/units.h"

enum {
	LATELY_MS = 3000,
	NOTABLE_PAGES = 256
};

#define SIZE(pages) format_size((pages)*PAGE_BYTES).text

static bool lately(const struct last_move *move)
{
	return move->pages && monotonic_ms() - move->at_ms < LATELY_MS;
}

const char *process_activity(const struct api *api, const struct process *process)
{
	const struct plan *plan = planner_plan_of(api->planner, &process->space);

	if (!host_has_slow_tier(api->host) && !host_has_swap(api->host))
		return "observing";
	if (!plan->planned)
		return "starting";
	if (api->config->dry_run)
		return "dry run";
	if (lately(&process->space.moves.promotion) || lately(&process->space.moves.demotion) ||
	    lately(&process->space.moves.page_out))
		return "moving";
	if (brake_reason(&plan->migration_brake) || brake_reason(&plan->swap_brake))
		return "paused";
	return plan->waiting >= NOTABLE_PAGES ? "short of room" : "settled";
}

static void say_brake(struct sentences *out, const struct brake *brake, const char *what)
{
	if (brake_reason(brake))
		say(out, "%s; %s is paused for another %s", brake->reason, what,
		    format_duration(howmany(brake->until_ms - monotonic_ms(), 1000)).text);
}

static void say_move_error(struct sentences *out, int error)
{
	if (error == ENOSPC || error == ENOMEM)
		say(out, "the last move stopped because the node was full");
	else if (error == EPERM)
		say(out, "tierd may not move its pages; it needs CAP_SYS_NICE and CAP_SYS_PTRACE");
	else if (error && error != ESRCH)
		say(out, "the last move failed: %s", strerror(error));
}

void process_warnings(const struct api *api, struct process *process, struct sentences *out)
{
	const struct rule *rule = rule_of(process->assignment);
	const struct limits *limits = &process->space.service->limits;
	const struct plan *plan = planner_plan_of(api->planner, &process->space);
	const char *sampler_refusal = sources_refusal(api->sources, process, SOURCE_SAMPLER);
	const char *watcher_refusal = sources_refusal(api->sources, process, SOURCE_WATCHER);
	uint64_t fixed = space_curve(&process->space)->fixed_fast;

	if (strcmp(rule->class_name, process->space.service->class.name))
		say(out, "class '%s' no longer exists, so '%s' applies", rule->class_name,
		    process->space.service->class.name);
	if (process->space.survey.failed)
		say(out, "its memory map cannot be read; tierd needs CAP_SYS_PTRACE");
	if (sampler_refusal)
		say(out, "%s", sampler_refusal);
	if (watcher_refusal && !process->space.watcher)
		say(out, "%s", watcher_refusal);
	if (!process->space.sampler && !process->space.watcher && !process->shim)
		say(out, "no source can tell which of its pages are in use");
	if (limits->has_max_slowdown && !process->space.sampler)
		say(out, "max-slowdown is not enforced without a source of stall time");
	if (limits->has_fast_max && fixed * PAGE_BYTES > limits->fast_max / 2 &&
	    process_bytes(process, PLACE_FAST) > limits->fast_max)
		say(out, "fast-max cannot be met: %s are shared, locked or bound to their node",
		    SIZE(fixed));
	if (process->assignment->lacks_memory_controller)
		say(out, "its cgroup has no memory controller: it is tiered, but the kernel does "
			 "not account its memory there");
	say_brake(out, &plan->migration_brake, "migration");
	say_brake(out, &plan->swap_brake, "swapping");
	say_move_error(out, process->space.moves.error);
}

static void say_last_move(struct sentences *out, const struct last_move *move, const char *verb,
			  const char *why)
{
	if (move->pages)
		say(out, "%s %s %s ago: %s", verb, SIZE(move->pages),
		    format_duration(floor((monotonic_ms() - move->at_ms) / 1e3)).text, why);
}

static void say_share(const struct api *api, struct process *process, struct sentences *out)
{
	const struct plan *plan = planner_plan_of(api->planner, &process->space);
	const struct curve *curve = space_curve(&process->space);
	const char *bound = "what it holds and can make use of";

	if (plan->at_group_max)
		bound = "set by fast-max";
	else if (process->space.service->limits.has_max_slowdown)
		bound = "the least that holds its max-slowdown, as far as there is room";
	else if (plan->waiting >= NOTABLE_PAGES)
		bound = "the rest is reserved, worth more to others, or kept free";
	say(out, "its share of the fast tier is %s: %s", SIZE(plan->limit), bound);
	if (curve->fixed_fast >= NOTABLE_PAGES)
		say(out,
		    "%s of its fast memory cannot be demoted: code, stack, shared, locked or bound "
		    "pages",
		    SIZE(curve->fixed_fast));
	if (plan->waiting)
		say(out,
		    "%s or more would repay promotion, but lack room or are held back by the "
		    "migration rate",
		    SIZE(plan->waiting));
	else if (process->space.map->pages[PLACE_SLOW] && !lately(&process->space.moves.promotion))
		say(out, "policy %s finds nothing in its %s of slow memory worth promoting",
		    process->space.policy.policy->name,
		    SIZE(process->space.map->pages[PLACE_SLOW]));
}

static void say_swapping(const struct api *api, const struct process *process,
			 struct sentences *out)
{
	struct short_text after = format_duration(process->space.service->class.swap_after_s);

	if (!(process->space.service->class.tiers & ALLOW_SWAP))
		say(out, "class %s never swaps", process->space.service->class.name);
	else if (swap_obstacle(&api->host->swap))
		say(out, "nothing is being swapped out: %s", swap_obstacle(&api->host->swap));
	else if (process->space.watcher)
		say(out, "pages are swapped out once %s has seen them idle for %s",
		    process->space.watcher, after.text);
	else
		say(out,
		    "no source sees idleness, so after %s unsampled pages are swapped out a few at "
		    "a time, and those that come back are remembered",
		    after.text);
	if (process->space.totals.refaulted)
		say(out, "%s have come back from swap, and are left in memory for a while",
		    SIZE(process->space.totals.refaulted));
}

void process_reasons(const struct api *api, struct process *process, struct sentences *out)
{
	const struct plan *plan = planner_plan_of(api->planner, &process->space);

	if (!host_has_slow_tier(api->host) && !host_has_swap(api->host)) {
		say(out, "nothing moves: this host has no slow tier and no swap to use");
		return;
	}
	if (!plan->planned) {
		say(out, "nothing has moved yet: the first samples are still being gathered");
		return;
	}
	if (api->config->dry_run)
		say(out, "dry run: the last round would have promoted %s and demoted %s",
		    SIZE(plan->would_promote), SIZE(plan->would_demote));
	say_last_move(out, &process->space.moves.promotion, "promoted",
		      "its most valuable slow pages");
	say_last_move(out, &process->space.moves.demotion, "demoted",
		      "its idle or least valuable fast pages");
	say_last_move(out, &process->space.moves.page_out, "swapped out", "idle pages");
	if (host_has_slow_tier(api->host))
		say_share(api, process, out);
	if (host_has_swap(api->host))
		say_swapping(api, process, out);
}

static void warn_of_reservations(const struct api *api, struct sentences *out)
{
	uint64_t reserved = 0, machine = topology_total_bytes(&api->host->topology, PLACE_FAST);
	bool by_cgroup = api->config->kubernetes;

	vec_each(assignment, &api->workloads->assignments.list) {
		const struct rule *rule = rule_of(*assignment);
		const struct known_class *known =
			classes_find(&api->workloads->classes, rule->class_name, NULL);
		struct limits limits =
			known ? limits_over(&rule->limits, &known->class.limits) : rule->limits;

		reserved += limits.has_fast_min ? MIN(limits.fast_min, machine + 1) : 0;
		by_cgroup = by_cgroup || rule->selector.kind >= SELECT_POD;
	}
	if (reserved > machine)
		say(out,
		    "the reservations add up to more than the fast tier's %s; they are served by "
		    "priority",
		    format_size(machine).text);
	if (by_cgroup && faccessat(api->host->roots.sys, "fs/cgroup/cgroup.controllers", F_OK, 0))
		say(out, "this host does not use cgroup v2; selectors are matched against the "
			 "cgroup v1 trees of systemd and the memory controller");
}

void host_warnings(const struct api *api, struct sentences *out)
{
	const char *const failures[] = { api->config_failure.text, api->store->failure.text,
					 api->workloads->history->failure.text,
					 api->host->topology.warning };

	for (size_t i = 0; i < ARRAY_SIZE(failures); i++)
		if (*failures[i])
			say(out, "%s", failures[i]);
	for (unsigned id = 0; id < NODE_IDS; id++)
		if (node_set_has(&api->host->lost_nodes, id) &&
		    !node_set_has(&api->host->topology.with_memory, id))
			say(out, "slow node %u has gone offline", id);
	if (host_has_slow_tier(api->host) && api->host->kernel.numa_balancing)
		say(out, "the kernel's NUMA balancing is on and may undo tierd's moves; see "
			 "`tierctl doctor`");
	if (host_has_swap(api->host) && swap_obstacle(&api->host->swap))
		say(out, "nothing is being swapped out: %s", swap_obstacle(&api->host->swap));
	warn_of_reservations(api, out);
}
