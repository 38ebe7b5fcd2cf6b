#include "server/api/reasons.h"

#include <math.h>

#include "common/clock.h"

/*
 * A little over the time between two batches of moves, so that steady progress shows as "moving".
 * Longer would keep showing it after the moves have stopped.
 */
enum {
	RECENT_MS = 3000
};

/* Less is not worth a sentence. */
#define NOTABLE_SLOWDOWN 0.001
/* Below this share of cache misses, the operator is told why slow pages cost so little. */
#define NOTABLE_MISS_SHARE 0.5

/* A service or process shows the last of these that holds for any part of it. */
enum activity {
	SETTLED,
	SHORT_OF_ROOM,
	OVER_LIMIT,
	PAUSED,
	MOVING,
	OVER_BUDGET,
};

static bool is_recent(const struct last_move *move)
{
	return move->pages && monotonic_ms() - move->at_ms < RECENT_MS;
}

static bool moved_recently(const struct move_log *moves)
{
	return is_recent(&moves->promotion) || is_recent(&moves->demotion) ||
	       is_recent(&moves->page_out) || is_recent(&moves->drop);
}

static enum activity activity_of_space(const struct api *api, const struct space *space)
{
	const struct plan *plan = planner_plan_of(api->planner, space);

	if (moved_recently(&space->moves))
		return MOVING;
	if (brake_reason(&plan->migration_brake) || brake_reason(&plan->swap_brake))
		return PAUSED;
	return plan->waiting >= NOTABLE_PAGES ? SHORT_OF_ROOM : SETTLED;
}

/* Of all but its processes' private pages. */
static enum activity activity_in_common(const struct api *api, const struct service *service)
{
	enum activity shared =
		service->sharing ? activity_of_space(api, &service->sharing->space) : SETTLED;

	if (service_is_over_budget(service))
		return OVER_BUDGET;
	if (moved_recently(&service->cgroups.moves))
		return MOVING;
	if (brake_reason(&planner_service_plan_of(api->planner, service)->swap_brake))
		return MAX(shared, PAUSED);
	return MAX(shared, service_exceeds_limit(service) ? OVER_LIMIT : SETTLED);
}

static bool awaits_first_reclaim(const struct api *api, const struct service *service)
{
	return service_reclaims_by_cgroup(service) && !service_may_demote(service) &&
	       planner_service_plan_of(api->planner, service)->pace.phase == RECLAIM_WATCHING;
}

static const char *name_activity(const struct api *api, const struct service *service, bool planned,
				 enum activity activity)
{
	static const char *const names[] = {
		[SETTLED] = "settled",	     [SHORT_OF_ROOM] = "short of room",
		[OVER_LIMIT] = "over limit", [PAUSED] = "paused",
		[MOVING] = "moving",	     [OVER_BUDGET] = "over budget"
	};

	if (!workloads_can_move(api->workloads))
		return "observing";
	if (service_is_paused(service))
		return service->mode == SERVICE_DRAINING ? "draining" : "paused";
	if (!planned)
		return "starting";
	if (api->config->dry_run)
		return "dry run";
	if (activity == SETTLED && awaits_first_reclaim(api, service))
		return "waiting";
	return names[activity];
}

const char *process_activity(const struct api *api, const struct process *process)
{
	const struct space *space = &process->space;
	enum activity own = activity_of_space(api, space);
	enum activity common = activity_in_common(api, space->service);

	if (process_is_stuck(process))
		return "stuck";
	return name_activity(api, space->service, planner_plan_of(api->planner, space)->planned,
			     MAX(own, common));
}

static bool is_planned(const struct api *api, const struct service *service)
{
	vec_each(member, &service->members)
		if (planner_plan_of(api->planner, &(*member)->space)->planned)
			return true;
	return !service->members.count;
}

static bool is_empty(const struct service *service)
{
	return !service->members.count && !service->cgroups.paths.count;
}

const char *service_activity(const struct api *api, const struct service *service)
{
	enum activity activity = activity_in_common(api, service);

	if (is_empty(service) && !service_is_paused(service))
		return "empty";
	vec_each(member, &service->members) {
		enum activity own = activity_of_space(api, &(*member)->space);

		activity = MAX(activity, own);
	}
	return name_activity(api, service, is_planned(api, service), activity);
}

static void say_last_move(struct sentences *out, const struct last_move *move, const char *verb,
			  const char *which, const char *kind)
{
	if (move->pages)
		say(out, "%s %s %s ago: %s%s pages", verb, SIZE(move->pages),
		    format_duration(floor((monotonic_ms() - move->at_ms) / 1e3)).text, which, kind);
}

static void say_moves(struct sentences *out, const struct move_log *moves, const char *kind)
{
	say_last_move(out, &moves->promotion, "promoted", "its most used slow", kind);
	say_last_move(out, &moves->demotion, "demoted", "its idle or least used", kind);
	say_last_move(out, &moves->page_out, "swapped out", "idle", kind);
	say_last_move(out, &moves->drop, "dropped", "clean, idle cache", kind);
}

static const char *why_that_share(const struct service *service, const struct plan *plan)
{
	if (plan->at_group_max)
		return "that is set by its fast-max";
	if (service->limits.has_max_slowdown)
		return "the least that keeps it within its max-slowdown, as far as DRAM has room";
	if (plan->waiting >= NOTABLE_PAGES)
		return "the rest of DRAM is reserved, needed more by other services, or kept free";
	return "that is all that it has a use for";
}

static void say_share(const struct api *api, const struct space *space, struct sentences *out)
{
	const struct plan *plan = planner_plan_of(api->planner, space);
	const struct heatmap *map = space->map;
	const char *whose = space->process ? "private" : "shared";
	uint64_t slow = map->pages[PLACE_SLOW] - heatmap_elsewhere(map, PLACE_SLOW);

	say(out, "its %s pages may take %s of DRAM: %s", whose,
	    SIZE(subtract_or_zero(plan->limit, heatmap_elsewhere(map, PLACE_FAST))),
	    why_that_share(space->service, plan));
	if (plan->waiting)
		say(out,
		    "%s or more of its %s pages are worth promoting, but wait for room in DRAM or "
		    "for the migration-rate limit",
		    SIZE(plan->waiting), whose);
	else if (slow && !is_recent(&space->moves.promotion))
		say(out, "policy %s finds nothing in its %s of slow %s memory worth promoting",
		    space->policy.policy->name, SIZE(slow), whose);
}

static void say_swapping(const struct process *process, struct sentences *out)
{
	const struct space *space = &process->space;
	struct short_text after = format_duration(service_reclaim_idle_s(space->service));

	if (space->watcher)
		say(out, "pages are swapped out once %s has seen them idle for %s", space->watcher,
		    after.text);
	else
		say(out,
		    "no source can tell which pages are idle, so after %s tierd swaps out a few "
		    "unsampled pages at a time, and keeps those that fault back in",
		    after.text);
	if (space->totals.refaulted)
		say(out, "%s have come back from swap, and are left in memory for a while",
		    SIZE(space->totals.refaulted));
}

static const char *cause_of_wait(const struct service *service, const struct reclaim_pace *pace)
{
	if (pace->watched_s < 0)
		return ", because the service keeps scanning through it";
	if (pace->scans.scans)
		return ", because the service has just scanned through it";
	return budget_drives_reclaim(service)
		       ? ""
		       : ", when its class's swap-after has passed (see `tierctl classes`)";
}

static void say_reclaim(const struct api *api, const struct service *service, struct sentences *out)
{
	static const char *const pauses[] = {
		[RECLAIM_SWEPT] = "the rest of its memory has been used recently",
		[RECLAIM_REFAULTING] =
			"reclaimed pages faulted back in, so the rest seems to be in use",
		[RECLAIM_PRESSED] = "the service's memory pressure (PSI) rose",
		[RECLAIM_EXHAUSTED] = "the kernel found nothing more that it may reclaim",
	};
	const struct service_plan *plan = planner_service_plan_of(api->planner, service);
	const struct reclaim_pace *pace = &plan->pace;
	const char *what = service_swaps_by_cgroup(service) ? "memory" : "page cache";

	if (plan->squeezed_ms && monotonic_ms() - plan->squeezed_ms < RECENT_MS)
		say(out,
		    "the host is short of memory, so its least recently used %s goes to make room "
		    "for higher classes, even if it is in use",
		    what);
	else if (pace->phase == RECLAIM_WATCHING)
		say(out, "reclaim of its cgroup's idle %s begins in %s%s", what,
		    format_duration(
			    ceil(fmax(service_reclaim_wait_s(service) - pace->watched_s, 1)))
			    .text,
		    cause_of_wait(service, pace));
	else if (budget_drives_reclaim(service) && pace->phase != RECLAIM_EXHAUSTED)
		say(out,
		    "its max-slowdown allows %.0f refaults a second, and it has %.0f; its cgroup's "
		    "least recently used %s is reclaimed as fast as that permits",
		    budget_for_refaults(service), pace->refault_rate, what);
	else if (pace->phase == RECLAIM_TAKING)
		say(out,
		    "the kernel is reclaiming its cgroup's least recently used %s, at up to %s/s",
		    what, SIZE((uint64_t)pace->rate));
	else
		say(out, "reclaim from its cgroup is paused for at least %s: %s",
		    format_duration(ceil(fmax(pace->pause_left_s, 1))).text, pauses[pace->phase]);
	say_moves(out, &service->cgroups.moves, "");
}

static void say_what_stays(const struct api *api, const struct service *service,
			   struct sentences *out)
{
	const struct usage *usage = &service->usage;

	if (service_may_demote(service) && usage->immovable >= NOTABLE_PAGES)
		say(out,
		    "%s of the service's fast memory cannot be demoted: code, stacks, pages that "
		    "are locked or bound to a node, and pages shared with other services",
		    SIZE(usage->immovable));
	if (service_may_demote(service) && usage->unmapped >= NOTABLE_PAGES)
		say(out,
		    "%s are mapped by none of its processes; tierd can reclaim them, but only the "
		    "kernel's own demotion can move them to the slow tier",
		    SIZE(usage->unmapped));
	if (host_has_swap(api->host) && !service_may_swap(service))
		say(out,
		    "class %s never swaps; to swap its idle memory, use a class whose tiers "
		    "include swap",
		    service->class.name);
	else if (host_has_swap(api->host) && swap_obstacle(&api->host->swap))
		say(out, "nothing is being swapped out: %s", swap_obstacle(&api->host->swap));
	if (!service_may_drop_cache(service))
		say(out, "class %s keeps its page cache", service->class.name);
	else if (!service->cgroups.paths.count)
		say(out,
		    "it has no cgroup to itself, so its unmapped page cache is neither counted nor "
		    "dropped, and pages that several processes map are not swapped out");
}

static void say_slowdown(const struct service *service, struct sentences *out)
{
	const struct service_cost *cost = &service->cost;
	double miss_share = dwell_slow_miss_share(&cost->audit.dwell);

	if (cost->price.unexplained > NOTABLE_SLOWDOWN * cost->price.ideal_ns)
		say(out,
		    "%s of its CPU time cannot be traced to a memory address; to be safe it counts "
		    "as waiting for the slow tier, and makes up %s of that cost until a trial "
		    "measures it",
		    format_percent(audit_unexplained_share(&cost->audit)).text,
		    format_percent(cost->price.unexplained / cost->price.lost.value).text);
	if (cost->price.is_control && service->limits.has_max_slowdown &&
	    service_may_demote(service))
		say(out, "to measure its speed without the slow tier, all but its idle pages are "
			 "kept in DRAM for a short while");
	if (service->usage.pages[PLACE_SLOW] && miss_share < NOTABLE_MISS_SHARE)
		say(out,
		    "most of its accesses to slow pages hit the CPU's caches: misses take at most "
		    "%s of the time that it spends there",
		    format_percent(miss_share).text);
	if (budget_calls_pages_back(service))
		say(out, "refaults cost it more than twice its max-slowdown, so its swapped pages "
			 "are being "
			 "read back");
}

static void say_service(const struct api *api, const struct service *service, struct sentences *out)
{
	const struct space *shared = service->sharing ? &service->sharing->space : NULL;

	if (shared && planner_plan_of(api->planner, shared)->planned) {
		say_moves(out, &shared->moves, " shared");
		if (service_may_demote(service))
			say_share(api, shared, out);
	}
	if (service_reclaims_by_cgroup(service))
		say_reclaim(api, service, out);
	say_what_stays(api, service, out);
	say_slowdown(service, out);
}

/* False if there is nothing more to say. */
static bool say_whether_planned(const struct api *api, bool planned, struct sentences *out)
{
	if (!workloads_can_move(api->workloads)) {
		say(out, "nothing moves: this host has no slow tier and no swap to use");
		return false;
	}
	if (!planned)
		say(out, "nothing has moved yet: the first samples are still being gathered");
	return planned;
}

static void say_whether_stopped(const struct api *api, const struct service *service,
				struct sentences *out)
{
	if (!api->host->swap_allowed && service->class.tiers & ALLOW_SWAP)
		say(out, "nothing is swapped out: the configuration has swap = off under [tiers]");
	if (service_is_paused(service))
		say(out, "nothing leaves DRAM: an administrator has %s it; see `tierctl pauses`",
		    service->mode == SERVICE_DRAINING ? "drained" : "paused");
}

static void say_dry_run(struct dry_run dry_run, struct sentences *out)
{
	say(out, "dry run: the last round would have promoted %s and demoted %s",
	    SIZE(dry_run.promoted), SIZE(dry_run.demoted));
}

static void say_private_pages(const struct api *api, const struct process *process,
			      struct sentences *out)
{
	const struct space *space = &process->space;

	say_moves(out, &space->moves, "");
	if (host_has_slow_tier(api->host))
		say_share(api, space, out);
	if (service_may_swap(space->service) && !swap_obstacle(&api->host->swap) &&
	    !process_swaps_by_cgroup(process))
		say_swapping(process, out);
}

/* Private pages are placed process by process, so the largest process stands for the others. */
static void say_largest_process(const struct api *api, const struct service *service,
				struct sentences *out)
{
	const struct process *largest = NULL;
	struct sentences own = { .arena = out->arena };

	vec_each(member, &service->members)
		if (planner_plan_of(api->planner, &(*member)->space)->planned &&
		    (!largest || (*member)->resident_pages > largest->resident_pages))
			largest = *member;
	if (!largest)
		return;
	say_private_pages(api, largest, service->members.count == 1 ? out : &own);
	for (size_t i = 0; i < own.n_lines; i++)
		say(out, "pid %d, its largest process: %s", largest->pid, own.lines[i]);
}

void process_reasons(const struct api *api, const struct process *process, bool with_service,
		     struct sentences *out)
{
	const struct space *space = &process->space;

	say_whether_stopped(api, space->service, out);
	if (!say_whether_planned(api, planner_plan_of(api->planner, space)->planned, out))
		return;
	if (api->config->dry_run)
		say_dry_run(planner_dry_run(api->planner, space->service, process), out);
	say_private_pages(api, process, out);
	if (with_service)
		say_service(api, space->service, out);
}

void service_reasons(const struct api *api, const struct service *service, struct sentences *out)
{
	if (is_empty(service)) {
		if (service->assignment->found)
			say(out, "every process that it matches is governed by another assignment, "
				 "which takes precedence; `tierctl explain pid=N` names that one");
		else
			say(out, "nothing moves, because it selects no process just now");
		return;
	}
	say_whether_stopped(api, service, out);
	if (!say_whether_planned(api, is_planned(api, service), out))
		return;
	if (api->config->dry_run)
		say_dry_run(planner_dry_run(api->planner, service, NULL), out);
	say_largest_process(api, service, out);
	say_service(api, service, out);
}
