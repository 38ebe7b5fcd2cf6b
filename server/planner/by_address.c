#include "server/planner/by_address.h"

#include "common/clock.h"
#include "policies/reclaim.h"
#include "server/workload/budget.h"
#include "server/workload/workloads.h"

/* After a cgroup's setting has held page-outs back, try again after this long. */
enum {
	HELD_PAUSE_MS = 5000
};

/*
 * The share of its swapped pages that is prefetched in each round while a service is over its
 * budget. More recovers sooner, and undoes more of the saving.
 */
#define BUDGET_PREFETCH_SHARE 0.125

/*
 * The moves that bring a space to its share. Under a budget only those beyond these are rationed.
 */
static uint64_t moves_to_share(const struct space *space, const struct plan *plan)
{
	uint64_t held = space->map->pages[PLACE_FAST];

	return subtract_or_zero(held, plan->limit) + subtract_or_zero(plan->reserve, held);
}

static void consult_policy(struct space *space, const struct budget *budget,
			   struct proposals *proposals)
{
	int64_t start = estimate_pace_start();

	space->policy.policy->propose(space->policy.state, space->map, budget, proposals);
	estimate_pace_charge(space->service, start);
}

/*
 * While a service's estimates are resting, exchanges wait for fresh ones, and so do demotions that
 * only use up a budget's slack.
 */
static bool migrations_can_wait(const struct space *space, const struct plan *plan,
				const struct supply *supply)
{
	const struct service *service = space->service;

	if (!service->estimate_pace.rests || supply->fast_room < 0 ||
	    space->map->pages[PLACE_FAST] < plan->reserve)
		return false;
	return !is_over_limit(space, plan) ||
	       (service->limits.has_max_slowdown && !plan->at_group_max);
}

static void plan_migrations(struct order *order, struct plan *plan, struct supply *supply,
			    uint64_t moves)
{
	struct space *space = order->space;
	const struct service *service = space->service;
	struct proposals *proposals = &order->proposals;
	const struct host *host = service->workloads->host;
	struct budget budget = {
		plan->limit,	      plan->reserve,	  moves,
		host->topology.costs, space_curve(space), service->limits.has_max_slowdown
	};
	uint64_t held = space->map->pages[PLACE_FAST];

	if (space->map->pages[PLACE_SLOW] || is_over_limit(space, plan))
		consult_policy(space, &budget, proposals);
	plan->waiting = proposals->waiting_pages;
	/* The limits hold whatever a policy proposes. */
	move_list_cut(&proposals->demote, service_is_paused(service) ? 0 : moves);
	if (service_is_paused(service))
		proposals->split.count = 0;
	/*
	 * Demote no further than the share: a huge page that broke the budget would only come back.
	 */
	if (service->limits.has_max_slowdown && !plan->at_group_max)
		move_list_cut(
			&proposals->demote,
			subtract_or_zero(held + move_list_pages(&proposals->promote), plan->limit));
	if (!move_list_pages(&proposals->demote) && !host->slow_load.saturated &&
	    !service_is_paused(service))
		reclaim_demotions(space->map, service->class.demote_after_s,
				  MIN(subtract_or_zero(moves, move_list_pages(&proposals->promote)),
				      subtract_or_zero(held, plan->reserve)),
				  &proposals->demote);

	int64_t demoted = move_list_pages(&proposals->demote);
	uint64_t wanted = move_list_pages(&proposals->promote);

	supply->fast_room += demoted;
	order->headroom = (int64_t)plan->limit - (int64_t)held;
	move_list_cut(&proposals->promote,
		      MIN(moves - demoted,
			  (uint64_t)MAX(MIN(supply->fast_room, order->headroom + demoted), 0)));
	plan->waiting += wanted - move_list_pages(&proposals->promote);
}

static void plan_migrations_on_budget(struct order *order, struct plan *plan, double *trades,
				      struct supply *supply, uint64_t moves)
{
	uint64_t needed = moves_to_share(order->space, plan);

	plan_migrations(order, plan, supply, MIN(moves, needed + (uint64_t)MAX(*trades, 0)));
	*trades -= subtract_or_zero(order_migrations(order), needed);
	/* Within its budget, pages are slow on purpose, and are not reported as waiting. */
	if (!service_is_over_budget(order->service))
		plan->waiting = 0;
}

static void plan_prefetch(struct order *order, struct plan *plan, const struct supply *supply,
			  uint64_t moves)
{
	const struct space *space = order->space;
	const struct host *host = space->service->workloads->host;
	uint64_t room = MAX(supply->fast_room + topology_room(&host->topology, PLACE_SLOW), 0);

	if (!space->process) {
		plan->prefetch = host->swap.total_bytes && space->moves.prefetch_key != UINT64_MAX;
		if (plan->prefetch && host->swap.pressure < HIGH_PRESSURE)
			order->shared_prefetch = MIN(moves, room);
		return;
	}
	if (host->swap.pressure < HIGH_PRESSURE)
		reclaim_prefetches(space->map, MIN(moves, room), &order->prefetch);
	/* Reclaim by cgroup may have swapped pages that no survey has seen go. */
	if (!space->survey.wanted && !space->survey.running)
		plan->prefetch =
			space->map->pages[PLACE_SWAP] &&
			(order->prefetch.count || !(space->service->class.tiers & ALLOW_SWAP));
}

static void plan_budget_prefetch(struct order *order, const struct supply *supply, uint64_t moves)
{
	const struct service *service = order->service;
	const struct space *space = order->space;
	uint64_t swapped =
		space->process ? space->map->pages[PLACE_SWAP] : service->usage.pages[PLACE_SWAP];

	if (!space->process && space->moves.prefetch_key == UINT64_MAX)
		order->space->moves.prefetch_key = 0;
	plan_prefetch(order, &(struct plan){ 0 }, supply,
		      MIN(moves, (uint64_t)(BUDGET_PREFETCH_SHARE * swapped)));
}

/* Idle pages refault long after they go, if at all, so page-outs stop at half the budget. */
static bool has_refaults_to_spare(const struct service *service)
{
	return !service->limits.has_max_slowdown ||
	       cost_refault_rate(&service->cost) <= budget_for_refaults(service) / 2;
}

static bool may_page_out(const struct space *space, const struct plan *plan)
{
	const struct service *service = space->service;

	if (service_is_paused(service) || brake_reason(&plan->swap_brake) ||
	    !has_refaults_to_spare(service) ||
	    (space->moves.held_by && monotonic_ms() - space->moves.held_at_ms < HELD_PAUSE_MS))
		return false;
	if (service_may_swap(service))
		return !swap_obstacle(&service->workloads->host->swap);
	return !space->process && service_may_drop_cache(service);
}

uint64_t room_to_swap_slow_pages(const struct host *host, const struct supply *supply)
{
	if (!host->swap.has_zram && !host->swap.has_zswap)
		return UINT64_MAX;
	/* They are compressed onto a slow node, and only what does not fit there takes DRAM. */
	return MAX(supply->fast_room, 0) + topology_margin(&host->topology, PLACE_SLOW);
}

static void plan_page_outs(struct order *order, const struct plan *plan, struct supply *supply,
			   uint64_t moves)
{
	struct space *space = order->space;
	const struct qos_class *class = &space->service->class;
	const struct host *host = space->service->workloads->host;
	struct page_out_terms terms = {
		.idle_s = service_reclaim_idle_s(space->service),
		.max_pages = moves,
		.max_fast = plan->above_min,
		.max_slow = UINT64_MAX,
		/* A probe's result is known only from a survey that followed it. */
		.probe = !space->watcher && !space->survey.running &&
			 space->survey.finished_ns / NS_PER_MS >=
				 MAX(space->moves.page_out.at_ms, space->moves.drop.at_ms),
	};

	if (!may_page_out(space, plan))
		return;
	if (service_may_swap(space->service)) {
		terms.max_pages = MIN(moves, (uint64_t)MAX(supply->swap_room, 0));
		terms.max_slow = room_to_swap_slow_pages(host, supply);
	}
	if (space->process && process_swaps_by_cgroup(space->process)) {
		/* Only a shim knows better than the kernel which pages are cold. */
		if (!space->process->shim)
			return;
		terms.idle_s = IDLE_FOREVER_S;
		terms.probe = false;
	} else if (is_over_limit(space, plan) && !host_has_slow_tier(host) &&
		   terms.idle_s > PRESSED_IDLE_S) {
		terms.idle_s = PRESSED_IDLE_S;
		if (space->map->observed_s < class->swap_after_s)
			terms.max_fast = space->map->pages[PLACE_FAST] - plan->limit;
	}
	/* Start slowly, in case the pages come back or do not compress. */
	terms.max_pages = MIN(terms.max_pages, COMPRESSION_TRIAL_PAGES + space->totals.paged_out +
						       space->totals.dropped);
	reclaim_page_outs(space->map, terms, &order->page_out);
	supply->swap_room -= move_list_pages(&order->page_out);
	if (terms.max_slow != UINT64_MAX)
		supply->fast_room -= slow_pages_in(space->map, &order->page_out);
}

/* No space takes the whole migration rate while others wait. */
static uint64_t share_of_moves(const struct supply *supply, bool over_limit, bool last)
{
	if (last)
		return supply->moves;
	return MAX(supply->moves * (over_limit ? 0.5 : 0.75), MIN(supply->moves, MIN_MOVES));
}

struct order plan_by_address(struct space *space, struct plan *plan,
			     struct service_plan *service_plan, struct supply *supply, bool last)
{
	const struct workloads *workloads = space->service->workloads;
	uint64_t moves = share_of_moves(supply, is_over_limit(space, plan), last);
	struct order order = { .service = space->service,
			       .space = space,
			       .may_swap = service_may_swap(space->service),
			       .may_drop = service_may_drop_cache(space->service) };

	plan->planned = true;
	if (!host_has_slow_tier(workloads->host) || brake_reason(&plan->migration_brake)) {
		plan->waiting = 0;
	} else if (workloads->config->dry_run || !migrations_can_wait(space, plan, supply)) {
		if (space->service->limits.has_max_slowdown)
			plan_migrations_on_budget(&order, plan, &service_plan->trades, supply,
						  moves);
		else
			plan_migrations(&order, plan, supply, moves);
	}

	uint64_t demoted = move_list_pages(&order.proposals.demote),
		 promoted = move_list_pages(&order.proposals.promote);

	if (plan->prefetch)
		plan_prefetch(&order, plan, supply, moves - demoted - promoted);
	else if (budget_calls_pages_back(space->service))
		plan_budget_prefetch(&order, supply, moves - demoted - promoted);
	else
		plan_page_outs(&order, plan, supply, moves - demoted - promoted);

	uint64_t paged_out = move_list_pages(&order.page_out);

	supply->fast_room -= promoted;
	supply->moves -= demoted + promoted + paged_out + move_list_pages(&order.prefetch);
	plan->would_promote = workloads->config->dry_run ? promoted : 0;
	plan->would_demote = workloads->config->dry_run ? demoted + paged_out : 0;
	return order;
}
