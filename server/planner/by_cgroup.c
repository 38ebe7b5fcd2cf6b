#include "server/planner/by_cgroup.h"

#include "common/clock.h"
#include "server/workload/budget.h"
#include "server/workload/journal.h"
#include "server/workload/sharing.h"
#include "server/workload/workloads.h"

enum {
	/* Less than this is not worth hurrying for, or drawing conclusions from. */
	NOTABLE_PAGES = 256,
	/* Over a shorter time, a stray refault would look like a high rate. */
	SHORTEST_STEP_MS = 500,
	/*
	 * One step takes at most 1/UNUSED_STEP_PARTS of a service's memory on its shims' reports.
	 * Larger steps free it sooner, and lose more if the kernel takes the wrong pages.
	 */
	UNUSED_STEP_PARTS = 8,
	/*
	 * Such steps wait while more than 1/UNUSED_RETURN_PARTS of one refaults each second. A
	 * smaller number tolerates more refaults.
	 */
	UNUSED_RETURN_PARTS = 10,
};

static uint64_t unmapped_cache(const struct service *service)
{
	return MIN(service->usage.unmapped, service->cgroups.reading.usage.fast_cache);
}

uint64_t pages_beyond_reach(const struct service *service, const struct service_plan *plan)
{
	/* Hot pages are not demoted to make way for cache that is about to be dropped. */
	if (service_reclaims_by_cgroup(service) && !plan->pace.has_paused)
		return service->usage.unmapped - unmapped_cache(service);
	return service->usage.unmapped;
}

/* Whether its fast-max calls for reclaim sooner than its class's swap-after does. */
static bool is_pressed(const struct service *service, const struct service_plan *plan)
{
	uint64_t fast = service->usage.pages[PLACE_FAST];

	if (!service->limits.has_fast_max)
		return false;
	if (service_may_demote(service))
		return (plan->at_max || fast * PAGE_BYTES > service->limits.fast_max) &&
		       unmapped_cache(service) >= NOTABLE_PAGES;
	return fast * PAGE_BYTES > service->limits.fast_max;
}

static uint64_t refaults_in(const struct cgroup_usage *usage)
{
	return usage->swap_refaults + usage->cache_refaults;
}

static uint64_t taken_from(const struct own_cgroups *cgroups)
{
	return cgroups->totals.paged_out + cgroups->totals.dropped + cgroups->totals.demoted;
}

static struct reclaim_evidence gather_evidence(const struct own_cgroups *cgroups,
					       const struct service_plan *plan, bool may_swap)
{
	const struct cgroup_usage *now = &cgroups->reading.usage, *before = &plan->reading.usage;

	return (struct reclaim_evidence){
		.seconds = (cgroups->reading.at_ns - plan->reading.at_ns) / 1e9,
		.reclaimable = now->cache + (may_swap ? now->swappable : 0),
		.inactive = now->inactive_cache + (may_swap ? now->inactive_swappable : 0),
		.swap_cache = now->swap_cache,
		.reclaimed = taken_from(cgroups) - plan->taken,
		.refaulted = subtract_or_zero(refaults_in(now), refaults_in(before)),
		.activated = subtract_or_zero(now->activations, before->activations),
		.stalled_s = subtract_or_zero(now->stalled_us, before->stalled_us) / 1e6,
		.exhausted = cgroups->exhausted,
	};
}

static bool may_swap_now(struct service *service, struct service_plan *plan)
{
	const struct brake *brake = &plan->swap_brake;

	if (brake_if_incompressible(&plan->swap_brake, &plan->compression, &service->cgroups.moves,
				    service->workloads->host))
		journal_service_warning(service, "%s; pausing for %u s", brake->reason,
					brake->seconds);
	return service_swaps_by_cgroup(service) && !brake_reason(brake) &&
	       !swap_obstacle(&service->workloads->host->swap);
}

/*
 * Choose between anonymous memory and page cache. Favour the kind that there is more of, and avoid
 * the one that has been refaulting.
 */
static int choose_swappiness(const struct own_cgroups *cgroups)
{
	const struct totals *totals = &cgroups->totals;
	const struct cgroup_usage *usage = &cgroups->reading.usage;
	double swap_yield = 1 - (double)totals->refaulted / (totals->paged_out + NOTABLE_PAGES);
	double cache_yield = 1 - (double)totals->reread / (totals->dropped + NOTABLE_PAGES);
	double swap = usage->swappable * swap_yield, cache = usage->cache * cache_yield;

	return 1 + (SWAPPINESS_MAX - 2) * swap / (swap + cache + 1);
}

uint64_t pages_above_min(const struct service *service)
{
	if (!service->limits.has_fast_min)
		return UINT64_MAX;
	return subtract_or_zero(service->usage.pages[PLACE_FAST],
				howmany(service->limits.fast_min, PAGE_BYTES));
}

static uint64_t bound_step(const struct service *service, const struct service_plan *plan,
			   const struct supply *supply, const struct reclaim_order *order)
{
	const struct own_cgroups *cgroups = &service->cgroups;
	uint64_t pages = MIN(order->pages, (uint64_t)MAX(supply->moves, 0));

	pages = MIN(pages, pages_above_min(service));
	if (!order->swappiness)
		return pages;
	/* Start slowly, in case the pages do not compress. */
	if (!plan->compression.passed)
		pages = MIN(pages, COMPRESSION_TRIAL_PAGES + taken_from(cgroups));
	/* The kernel may take them all from the slow tier. */
	if (cgroups->reading.usage.pages[PLACE_SLOW] >= NOTABLE_PAGES)
		pages = MIN(pages, room_to_swap_slow_pages(service->workloads->host, supply));
	return MIN(pages, (uint64_t)MAX(supply->swap_room, 0));
}

/*
 * MADV_PAGEOUT takes only pages that a single process maps. So shared pages that every shim reports
 * idle are asked of the cgroup instead, without waiting for swap-after. The kernel may take other
 * pages in their place, so each is asked for only once, and not while many refault.
 */
static uint64_t unused_step(const struct service *service, struct service_plan *plan,
			    const struct reclaim_evidence *evidence)
{
	uint64_t unused = service->sharing ? service->sharing->unused_pages : 0;
	uint64_t ever_unused = service->sharing ? service->sharing->ever_unused_pages : 0;
	uint64_t newly_unused = subtract_or_zero(ever_unused, plan->unused_pages);

	plan->unused_to_take = MIN(
		subtract_or_zero(plan->unused_to_take, evidence->reclaimed) + newly_unused, unused);
	plan->unused_pages = ever_unused;

	uint64_t full_step = evidence->reclaimable / UNUSED_STEP_PARTS;
	bool is_resting = plan->pace.watched_s < 0 || plan->pace.pause_s > 0;

	if (service->limits.has_max_slowdown || is_resting ||
	    plan->unused_to_take < NOTABLE_PAGES ||
	    evidence->refaulted > evidence->seconds * full_step / UNUSED_RETURN_PARTS)
		return 0;
	return MIN(plan->unused_to_take, full_step);
}

/*
 * Ask the controller (policies/reclaim_pace.h) for a step, and adjust it for the service's limits.
 */
static struct reclaim_order next_step(struct service *service, struct service_plan *plan)
{
	const struct own_cgroups *cgroups = &service->cgroups;
	bool may_swap = may_swap_now(service, plan);
	double idle_s = service_reclaim_idle_s(service);
	bool early = plan->pace.watched_s < service_reclaim_wait_s(service);
	bool pressed = is_pressed(service, plan) && idle_s > PRESSED_IDLE_S;
	struct reclaim_evidence evidence = gather_evidence(cgroups, plan, may_swap);

	evidence.is_eager = service_is_eager(service);
	/* A limit does not wait for the rest after a scan. */
	if (is_pressed(service, plan))
		plan->pace.watched_s = MAX(plan->pace.watched_s, 0);
	if (service->limits.has_max_slowdown)
		evidence.budget =
			(struct refault_budget){ .rate = budget_for_refaults(service),
						 .pressure = service->limits.max_slowdown,
						 .is_to_be_spent = budget_drives_reclaim(service) };
	/* Once it is back under its limit, it waits out its class's swap-after as usual. */
	if (early && !pressed)
		plan->pace.phase = RECLAIM_WATCHING;

	struct reclaim_step step =
		reclaim_pace_step(&plan->pace, &evidence, pressed ? PRESSED_IDLE_S : idle_s);
	struct reclaim_order order = {
		.pages = step.pages,
		.swappiness = may_swap ? choose_swappiness(cgroups) : 0,
		.refault_limit = refaults_in(&cgroups->reading.usage) + step.refault_limit,
	};

	/* Among pages that are all in use, the kernel's own balance of refaults does better. */
	if (may_swap && step.spends_budget)
		order.swappiness = SWAPPINESS_DEFAULT;
	/* The priming step is there to make the kernel look at the mapped pages. */
	if (may_swap && plan->pace.phase == RECLAIM_WATCHING)
		order.swappiness = SWAPPINESS_MAX;
	/*
	 * Before swap-after has passed, only the limit justifies reclaim. With a slow node, drop
	 * only page cache, since the rest can be demoted. Without one, take no more than the
	 * excess.
	 */
	if (pressed && service_may_demote(service)) {
		if (early)
			order.swappiness = 0;
	} else if (pressed && early) {
		uint64_t excess =
			service->usage.pages[PLACE_FAST] - service->limits.fast_max / PAGE_BYTES;

		order.pages = MIN(order.pages, excess + NOTABLE_PAGES);
	}

	uint64_t unused = unused_step(service, plan, &evidence);

	if (may_swap && unused > order.pages) {
		order.pages = unused;
		order.refault_limit +=
			2 * evidence.reclaimable / UNUSED_STEP_PARTS / UNUSED_RETURN_PARTS;
		order.swappiness = SWAPPINESS_MAX;
	}
	return order;
}

struct order plan_by_cgroup(struct service *service, struct service_plan *plan,
			    struct supply *supply)
{
	const struct own_cgroups *cgroups = &service->cgroups;
	struct order order = { .service = service };

	if (!service_reclaims_by_cgroup(service) || !cgroups_are_measured(cgroups) ||
	    cgroups->reclaiming || cgroups->needs_recheck)
		return order;
	/* After a pause it starts from a fresh reading. */
	if (service_is_paused(service)) {
		plan->reading.whole = false;
		return order;
	}
	/* A restarted service has new memory, which needs time to show what is idle. */
	if (plan->starts != service->starts)
		plan->pace = (struct reclaim_pace){ 0 };
	plan->starts = service->starts;
	/* Counters can be compared only if both readings are of the same set of cgroups. */
	if (plan->reading.whole && plan->reading.generation == cgroups->generation) {
		if (cgroups->reading.at_ns - plan->reading.at_ns < SHORTEST_STEP_MS * NS_PER_MS)
			return order;
		order.reclaim = next_step(service, plan);
	}
	order.may_swap = order.reclaim.swappiness;
	order.may_drop = true;
	plan->reading = cgroups->reading;
	plan->taken = taken_from(cgroups);
	order.reclaim.pages = bound_step(service, plan, supply, &order.reclaim);
	plan->would_reclaim = service->workloads->config->dry_run ? order.reclaim.pages : 0;
	supply->moves -= order.reclaim.pages;
	supply->swap_room -= order.reclaim.swappiness ? order.reclaim.pages : 0;
	return order;
}
