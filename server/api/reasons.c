#include "server/api/reasons.h"

#include <math.h>

#include "common/clock.h"

/* A little over the time between two steps, so that steady progress shows as "moving". */
enum {
	LATELY_MS = 3000
};

/* Less is not worth a sentence. */
#define NOTABLE_SLOWDOWN 0.001
#define MOSTLY_HITS 0.5

/* A service or process shows the last of these that holds for any part of it. */
enum activity {
	SETTLED,
	SHORT_OF_ROOM,
	OVER_LIMIT,
	PAUSED,
	MOVING,
	OVER_BUDGET,
};

static bool lately(const struct last_move *move)
{
	return move->pages && monotonic_ms() - move->at_ms < LATELY_MS;
}

static bool moved_lately(const struct move_log *moves)
{
	return lately(&moves->promotion) || lately(&moves->demotion) || lately(&moves->page_out) ||
	       lately(&moves->drop);
}

static enum activity activity_of_space(const struct api *api, const struct space *space)
{
	const struct plan *plan = planner_plan_of(api->planner, space);

	if (moved_lately(&space->moves))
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
	if (moved_lately(&service->cgroups.moves))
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
	return activity == SETTLED && awaits_first_reclaim(api, service) ? "waiting"
									 : names[activity];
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

const char *service_activity(const struct api *api, const struct service *service)
{
	enum activity activity = activity_in_common(api, service);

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
	say_last_move(out, &moves->promotion, "promoted", "its most valuable slow", kind);
	say_last_move(out, &moves->demotion, "demoted", "its idle or least valuable fast", kind);
	say_last_move(out, &moves->page_out, "swapped out", "idle", kind);
	say_last_move(out, &moves->drop, "dropped", "clean, idle cache", kind);
}

static const char *bound_of_share(const struct service *service, const struct plan *plan)
{
	if (plan->at_group_max)
		return "set by fast-max";
	if (service->limits.has_max_slowdown)
		return "the least that holds its max-slowdown, as far as there is room";
	if (plan->waiting >= NOTABLE_PAGES)
		return "the rest is reserved, worth more to others, or kept free";
	return "what it holds and can make use of";
}

static void say_share(const struct api *api, const struct space *space, struct sentences *out)
{
	const struct plan *plan = planner_plan_of(api->planner, space);
	const struct heatmap *map = space->map;
	const char *whose = space->process ? "private" : "shared";
	uint64_t slow = map->pages[PLACE_SLOW] - heatmap_elsewhere(map, PLACE_SLOW);

	say(out, "the share of the fast tier for its %s pages is %s: %s", whose,
	    SIZE(subtract_or_zero(plan->limit, heatmap_elsewhere(map, PLACE_FAST))),
	    bound_of_share(space->service, plan));
	if (plan->waiting)
		say(out,
		    "%s or more of its %s pages would repay promotion, but lack room or are held "
		    "back "
		    "by the migration rate",
		    SIZE(plan->waiting), whose);
	else if (slow && !lately(&space->moves.promotion))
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
		    "no source sees idleness, so after %s unsampled pages are swapped out a few at "
		    "a time, and those that come back are remembered",
		    after.text);
	if (space->totals.refaulted)
		say(out, "%s have come back from swap, and are left in memory for a while",
		    SIZE(space->totals.refaulted));
}

static const char *cause_of_wait(const struct service *service, const struct reclaim_pace *pace)
{
	if (pace->watched_s < 0)
		return ", since scans keep reading that back";
	if (pace->scans.scans)
		return ", now that a scan has read that back";
	return budget_drives_reclaim(service) ? "" : ", by its class's swap-after";
}

static void say_reclaim(const struct api *api, const struct service *service, struct sentences *out)
{
	static const char *const pauses[] = {
		[RECLAIM_SWEPT] = "the kernel has seen the rest in use",
		[RECLAIM_REFAULTING] = "pages came back too soon, so the rest seems to be in use",
		[RECLAIM_PRESSED] = "the service was waiting for memory",
		[RECLAIM_EXHAUSTED] = "the kernel found nothing more that it may take",
	};
	const struct service_plan *plan = planner_service_plan_of(api->planner, service);
	const struct reclaim_pace *pace = &plan->pace;
	const char *what = service_swaps_by_cgroup(service) ? "memory" : "page cache";

	if (plan->squeezed_ms && monotonic_ms() - plan->squeezed_ms < LATELY_MS)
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
		    "its budget allows %.0f pages a second to come back, and %.0f do; the kernel "
		    "reclaims its cgroup's least recently used %s to suit",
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
		    "%s of the service's fast memory cannot be demoted: code, stack, locked or "
		    "bound "
		    "pages, and those that others depend on",
		    SIZE(usage->immovable));
	if (service_may_demote(service) && usage->unmapped >= NOTABLE_PAGES)
		say(out,
		    "%s are mapped by none of its processes, so they can be reclaimed, but demoted "
		    "only "
		    "by the kernel, if its demotion is on",
		    SIZE(usage->unmapped));
	if (host_has_swap(api->host) && !service_may_swap(service))
		say(out, "class %s never swaps", service->class.name);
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
		    "no address explains %s of its CPU time; until a trial clears that, %s of the "
		    "slow tier's cost is put down to it",
		    format_percent(audit_unexplained_share(&cost->audit)).text,
		    format_percent(cost->price.unexplained / cost->price.lost.value).text);
	if (cost->price.is_control && service->limits.has_max_slowdown &&
	    service_may_demote(service))
		say(out, "for a short trial, its pages are kept in DRAM unless they are known to "
			 "be idle");
	if (service->usage.pages[PLACE_SLOW] && miss_share < MOSTLY_HITS)
		say(out,
		    "it stays so long in each place that at most %s of its time on slow pages goes "
		    "on "
		    "misses",
		    format_percent(miss_share).text);
	if (budget_calls_pages_back(service))
		say(out, "refaults cost it over twice its budget, so its swapped pages are being "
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
	if (!workloads_can_move(api->workloads))
		say(out, "nothing moves: this host has no slow tier and no swap to use");
	else if (!planned)
		say(out, "nothing has moved yet: the first samples are still being gathered");
	return workloads_can_move(api->workloads) && planned;
}

static void say_whether_paused(const struct service *service, struct sentences *out)
{
	if (service_is_paused(service))
		say(out, "nothing leaves DRAM: an administrator has %s it; see `tierctl pauses`",
		    service->mode == SERVICE_DRAINING ? "drained" : "paused");
}

static void say_dry_run(struct dry_run dry_run, struct sentences *out)
{
	say(out, "dry run: the last round would have promoted %s and demoted %s",
	    SIZE(dry_run.promoted), SIZE(dry_run.demoted));
}

void process_reasons(const struct api *api, const struct process *process, bool with_service,
		     struct sentences *out)
{
	const struct space *space = &process->space;

	say_whether_paused(space->service, out);
	if (!say_whether_planned(api, planner_plan_of(api->planner, space)->planned, out))
		return;
	if (api->config->dry_run)
		say_dry_run(planner_dry_run(api->planner, space->service, process), out);
	say_moves(out, &space->moves, "");
	if (host_has_slow_tier(api->host))
		say_share(api, space, out);
	if (service_may_swap(space->service) && !swap_obstacle(&api->host->swap) &&
	    !process_swaps_by_cgroup(process))
		say_swapping(process, out);
	if (with_service)
		say_service(api, space->service, out);
}

void service_reasons(const struct api *api, const struct service *service, struct sentences *out)
{
	if (!service->members.count && !service->cgroups.paths.count) {
		say(out, "it selects no process just now");
		return;
	}
	say_whether_paused(service, out);
	if (!say_whether_planned(api, is_planned(api, service), out))
		return;
	if (api->config->dry_run)
		say_dry_run(planner_dry_run(api->planner, service, NULL), out);
	say_service(api, service, out);
}
