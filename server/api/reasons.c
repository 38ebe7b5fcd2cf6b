#include "server/api/reasons.h"

#include <math.h>

#include "common/clock.h"
#include "common/units.h"
#include "server/planner/brakes.h"

enum {
	LATELY_MS = 3000,
	NOTABLE_PAGES = 256
};

#define SIZE(pages) format_size((pages)*PAGE_BYTES).text

static bool lately(const struct last_move *move)
{
	return move->pages && monotonic_ms() - move->at_ms < LATELY_MS;
}

const char *process_activity(const struct process *process)
{
	const struct daemon *daemon = process->daemon;
	const struct plan *plan = &process->plan;

	if (!daemon_has_slow_tier(daemon) && !daemon_has_swap(daemon))
		return "observing";
	if (!plan->planned)
		return "starting";
	if (daemon_is_dry_run(daemon))
		return "dry run";
	if (lately(&plan->promotion) || lately(&plan->demotion) || lately(&plan->page_out))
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

void process_warnings(struct process *process, struct sentences *out)
{
	const struct rule *rule = rule_of(process->assignment);
	const struct limits *limits = &process->limits;
	uint64_t fixed = process_curve(process)->fixed_fast;

	if (strcmp(rule->class_name, process->class.name))
		say(out, "class '%s' no longer exists, so '%s' applies", rule->class_name,
		    process->class.name);
	if (process->survey.failed)
		say(out, "its memory map cannot be read; tierd needs CAP_SYS_PTRACE");
	if (process->sampler.refused)
		say(out, "%s", process->sampler.reason.text);
	if (process->watcher.refused && !process->watcher.status)
		say(out, "%s", process->watcher.reason.text);
	if (!process->sampler.status && !process->watcher.status && !process->shim)
		say(out, "no source can tell which of its pages are in use");
	if (limits->has_max_slowdown && !process->sampler.status)
		say(out, "max-slowdown is not enforced without a source of stall time");
	if (limits->has_fast_max && fixed * PAGE_BYTES > limits->fast_max / 2 &&
	    process_bytes(process, PLACE_FAST) > limits->fast_max)
		say(out, "fast-max cannot be met: %s are shared, locked or bound to their node",
		    SIZE(fixed));
	if (process->assignment->lacks_memory_controller)
		say(out, "its cgroup has no memory controller: it is tiered, but the kernel does "
			 "not account its memory there");
	say_brake(out, &process->plan.migration_brake, "migration");
	say_brake(out, &process->plan.swap_brake, "swapping");
	say_move_error(out, process->plan.error);
}

static void say_last_move(struct sentences *out, const struct last_move *move, const char *verb,
			  const char *why)
{
	if (move->pages)
		say(out, "%s %s %s ago: %s", verb, SIZE(move->pages),
		    format_duration(floor((monotonic_ms() - move->at_ms) / 1e3)).text, why);
}

static void say_share(struct process *process, struct sentences *out)
{
	const struct plan *plan = &process->plan;
	const struct curve *curve = process_curve(process);
	const char *bound = "what it holds and can make use of";

	if (plan->at_group_max)
		bound = "set by fast-max";
	else if (process->limits.has_max_slowdown)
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
	else if (process->map->pages[PLACE_SLOW] && !lately(&plan->promotion))
		say(out, "policy %s finds nothing in its %s of slow memory worth promoting",
		    process->policy.policy->name, SIZE(process->map->pages[PLACE_SLOW]));
}

static void say_swapping(const struct process *process, struct sentences *out)
{
	const struct daemon *daemon = process->daemon;
	struct short_text after = format_duration(process->class.swap_after_s);

	if (!(process->class.tiers & ALLOW_SWAP))
		say(out, "class %s never swaps", process->class.name);
	else if (swap_obstacle(&daemon->swap))
		say(out, "nothing is being swapped out: %s", swap_obstacle(&daemon->swap));
	else if (process->watcher.status)
		say(out, "pages are swapped out once %s has seen them idle for %s",
		    source_name(process->watcher.status), after.text);
	else
		say(out,
		    "no source sees idleness, so after %s unsampled pages are swapped out a few at "
		    "a time, and those that come back are remembered",
		    after.text);
	if (process->totals.refaulted)
		say(out, "%s have come back from swap, and are left in memory for a while",
		    SIZE(process->totals.refaulted));
}

void process_reasons(struct process *process, struct sentences *out)
{
	const struct daemon *daemon = process->daemon;
	const struct plan *plan = &process->plan;

	if (!daemon_has_slow_tier(daemon) && !daemon_has_swap(daemon)) {
		say(out, "nothing moves: this host has no slow tier and no swap to use");
		return;
	}
	if (!plan->planned) {
		say(out, "nothing has moved yet: the first samples are still being gathered");
		return;
	}
	if (daemon_is_dry_run(daemon))
		say(out, "dry run: the last round would have promoted %s and demoted %s",
		    SIZE(plan->would_promote), SIZE(plan->would_demote));
	say_last_move(out, &plan->promotion, "promoted", "its most valuable slow pages");
	say_last_move(out, &plan->demotion, "demoted", "its idle or least valuable fast pages");
	say_last_move(out, &plan->page_out, "swapped out", "idle pages");
	if (daemon_has_slow_tier(daemon))
		say_share(process, out);
	if (daemon_has_swap(daemon))
		say_swapping(process, out);
}

static void warn_of_reservations(const struct daemon *daemon, struct sentences *out)
{
	uint64_t reserved = 0, machine = topology_total_bytes(&daemon->topology, PLACE_FAST);
	bool by_cgroup = daemon->config.kubernetes;

	vec_each(assignment, &daemon->assignments.list) {
		const struct rule *rule = rule_of(*assignment);
		const struct known_class *known =
			classes_find(&daemon->classes, rule->class_name, NULL);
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
	if (by_cgroup && faccessat(daemon->roots.sys, "fs/cgroup/cgroup.controllers", F_OK, 0))
		say(out, "this host does not use cgroup v2; selectors are matched against the "
			 "cgroup v1 trees of systemd and the memory controller");
}

void host_warnings(const struct daemon *daemon, struct sentences *out)
{
	const char *const failures[] = { daemon->config_failure.text, daemon->store.failure.text,
					 daemon->history.failure.text, daemon->topology.warning };

	for (size_t i = 0; i < ARRAY_SIZE(failures); i++)
		if (*failures[i])
			say(out, "%s", failures[i]);
	for (unsigned id = 0; id < NODE_IDS; id++)
		if (node_set_has(&daemon->lost_nodes, id) &&
		    !node_set_has(&daemon->topology.with_memory, id))
			say(out, "slow node %u has gone offline", id);
	if (daemon_has_slow_tier(daemon) && daemon->kernel.numa_balancing)
		say(out, "the kernel's NUMA balancing is on and may undo tierd's moves; see "
			 "`tierctl doctor`");
	if (daemon_has_swap(daemon) && swap_obstacle(&daemon->swap))
		say(out, "nothing is being swapped out: %s", swap_obstacle(&daemon->swap));
	warn_of_reservations(daemon, out);
}
