#include "server/planner/planner.h"

#include "server/planner/by_address.h"
#include "server/planner/by_cgroup.h"
#include "server/planner/capacity.h"
#include "server/planner/drain.h"
#include "server/planner/review.h"
#include "server/planner/share.h"
#include "server/workload/budget.h"
#include "server/workload/workloads.h"

/*
 * Headroom under fast-max for what is allocated between rounds: HEADROOM_PAGES, but at most
 * 1/HEADROOM_SHARE of the limit. Cgroups get more, for their page cache. More keeps under the limit
 * better, and wastes more of it.
 */
enum {
	HEADROOM_PAGES = 256,
	HEADROOM_SHARE = 100,
	CGROUP_HEADROOM_FACTOR = 3,
};

/* A space that takes part in this plan. */
struct participant {
	struct space *space;
	struct plan *plan;
};

typedef VEC(struct participant) participant_list;

static struct plan *plan_of(const struct planner *planner, struct space *space)
{
	void **state = &observer_state(&planner->observer, &space->slots);

	if (!*state)
		*state = xnew(struct plan);
	return *state;
}

const struct plan *planner_plan_of(const struct planner *planner, const struct space *space)
{
	static const struct plan none;

	return observer_state(&planner->observer, &space->slots) ?: &none;
}

struct service_plan *planner_edit_service_plan(const struct planner *planner,
					       struct service *service)
{
	void **state = &observer_state(&planner->observer, &service->slots);

	if (!*state)
		*state = xnew(struct service_plan);
	return *state;
}

const struct service_plan *planner_service_plan_of(const struct planner *planner,
						   const struct service *service)
{
	static const struct service_plan none;

	return observer_state(&planner->observer, &service->slots) ?: &none;
}

struct dry_run planner_dry_run(const struct planner *planner, const struct service *service,
			       const struct process *process)
{
	bool whole = !process || service->members.count == 1;
	struct dry_run sum = {
		.demoted = whole ? planner_service_plan_of(planner, service)->would_reclaim : 0
	};

	if (!whole) {
		const struct plan *plan = planner_plan_of(planner, &process->space);

		return (struct dry_run){ plan->would_promote, plan->would_demote };
	}
	service_each_space(space, service) {
		sum.promoted += planner_plan_of(planner, space)->would_promote;
		sum.demoted += planner_plan_of(planner, space)->would_demote;
	}
	return sum;
}

static void forget_service(struct observer *observer, struct service *service)
{
	free(take_pointer(observer_state(observer, &service->slots)));
	if (service->sharing)
		free(take_pointer(observer_state(observer, &service->sharing->space.slots)));
}

static void forget_process(struct observer *observer, struct process *process)
{
	free(take_pointer(observer_state(observer, &process->space.slots)));
}

void planner_init(struct planner *planner, struct workloads *workloads)
{
	*planner = (struct planner){ .observer = { .process_released = forget_process,
						   .service_ended = forget_service },
				     .workloads = workloads };
	workloads_observe(workloads, &planner->observer);
}

/* A low rate may save up to MIN_MOVES, since a huge page cannot move in parts. */
static void renew_trades(const struct service *service, struct service_plan *plan, double seconds)
{
	double rate = service->limits.has_max_slowdown ? budget_for_trades(service) : 0;

	plan->trades = MIN(plan->trades + rate * seconds, MAX(rate * seconds, MIN_MOVES));
}

void planner_advance(struct planner *planner, double seconds)
{
	const struct config *config = planner->workloads->config;
	double rate = (double)config->migration_rate / PAGE_BYTES;

	planner->allowance =
		MIN(planner->allowance + rate * seconds, MAX(rate * config->interval_s, MIN_MOVES));
	vec_each(service, &planner->workloads->services) {
		renew_trades(*service, planner_edit_service_plan(planner, *service), seconds);
		drain_review(planner, *service);
		capacity_review(planner, *service, seconds);
		service_each_space(space, *service)
			review_space(space, plan_of(planner, space), seconds);
	}
}

void planner_refund(struct planner *planner, uint64_t pages)
{
	planner->allowance += pages;
}

static struct share_group group_of(const struct planner *planner, struct service *service)
{
	const struct limits *limits = &service->limits;
	uint64_t max = limits->fast_max / PAGE_BYTES;
	uint64_t headroom = MIN(HEADROOM_PAGES, max / HEADROOM_SHARE) *
			    (service->cgroups.paths.count ? CGROUP_HEADROOM_FACTOR : 1);

	return (struct share_group){
		.min = limits->has_fast_min ? howmany(limits->fast_min, PAGE_BYTES) : 0,
		.max = limits->has_fast_max ? max - headroom : UINT64_MAX,
		.beyond_reach =
			pages_beyond_reach(service, planner_edit_service_plan(planner, service)),
		.priority = service->class.priority,
		.weight = service->class.weight,
	};
}

static bool is_warming_up(const struct space *space)
{
	const struct heatmap *map = space->map;
	/* Samples that have not been fitted guide nothing. */
	double unfitted_s = service_moves_by_heat(space->service) ? map->unfitted_s : 0;

	return map->observed_s - unfitted_s < space->warm_at_s;
}

static bool has_slowdown_target(const struct service *service)
{
	return service->limits.has_max_slowdown && host_has_slow_tier(service->workloads->host);
}

/*
 * One price holds for all the spaces of a service, so that its cheapest pages go, wherever they
 * are.
 */
static struct slowdown_cut cut_for_budget(struct service *service)
{
	const struct host *host = service->workloads->host;
	struct slowdown_cut none = { .from = PLACE_FAST };
	struct curve curve;

	if (!has_slowdown_target(service))
		return none;
	service_curve(service, &curve);

	struct price price = audit_price(&service->cost.audit, &curve, &host->topology.costs);

	price.lately_lost = service->cost.price.lately_lost;

	struct slowdown_cut cut = slowdown_cut(&curve, &price, budget_for_slow_tier(service));

	/* Demote nothing more while the slow tier's bandwidth is saturated. */
	return cut.from == PLACE_FAST && host->slow_load.saturated ? none : cut;
}

static uint64_t slowdown_pages(struct space *space, const struct slowdown_cut *cut)
{
	if (!has_slowdown_target(space->service))
		return UINT64_MAX;
	/* Until it is known what its pages cost, they may come back, but none may go. */
	if (cut->from == PLACE_FAST && (space->map->young || is_warming_up(space)))
		return space->map->pages[PLACE_FAST];
	return slowdown_target(space_curve(space), cut);
}

static bool has_shim(const struct space *space)
{
	if (space->process)
		return space->process->shim;
	vec_each(member, &space->service->members)
		if ((*member)->shim)
			return true;
	return false;
}

/*
 * A process cannot lose more time to memory than it runs for. If its shim's temperatures imply
 * more, return the share of them to discount, so that a shim cannot win DRAM by exaggerating.
 */
static float discount_of(struct space *space)
{
	const struct curve *curve = space_curve(space);
	double claimed = 0;

	if (!has_shim(space))
		return 0;
	for (int level = 0; level < LEVELS; level++)
		claimed += MAX((double)level_number(level) * (curve->levels[level].fast +
							      curve->levels[level].slow) -
				       curve->levels[level].sampled,
			       0);
	return claimed > space->map->busy_rate ? 1 - space->map->busy_rate / claimed : 0;
}

static void take_share(const struct planner *planner, const struct participant *participant,
		       const struct share_claim *claim, const struct share_group *group)
{
	struct plan *plan = participant->plan;
	double held = participant->space->map->pages[PLACE_FAST] - claim->elsewhere;

	plan->limit = claim->limit;
	plan->reserve = claim->reserve;
	plan->at_group_max = group->charged >= group->max;
	planner_edit_service_plan(planner, participant->space->service)->at_max =
		plan->at_group_max;
	plan->above_min =
		group->held > group->min ? held * (group->held - group->min) / group->held : 0;
}

/* The participants of one service must be adjacent in the list. */
static void divide_fast_tier(const struct planner *planner, const participant_list *participants,
			     int64_t room)
{
	const struct costs *costs = &planner->workloads->host->topology.costs;
	autofree struct share_claim *claims = xcalloc(participants->count, sizeof(*claims));
	autovec VEC(struct share_group) groups = { 0 };
	struct slowdown_cut cut = { 0 };

	for (size_t i = 0; i < participants->count; i++) {
		struct space *space = participants->items[i].space;

		if (!i || space->service != participants->items[i - 1].space->service) {
			vec_push(&groups, group_of(planner, space->service));
			cut = cut_for_budget(space->service);
		}
		claims[i] = (struct share_claim){ .curve = space_curve(space),
						  .group = groups.count - 1,
						  .elsewhere =
							  heatmap_elsewhere(space->map, PLACE_FAST),
						  .target = slowdown_pages(space, &cut),
						  .discount = discount_of(space) };
	}
	share_divide(claims, participants->count, groups.items, groups.count, room, costs);
	for (size_t i = 0; i < participants->count && groups.items; i++)
		take_share(planner, &participants->items[i], &claims[i],
			   &groups.items[claims[i].group]);
}

/* Those that must make room go first, since the others' promotions wait for it. */
static int by_urgency(const void *left, const void *right)
{
	const struct participant *a = left, *b = right;
	const struct service *ours = a->space->service, *theirs = b->space->service;
	int order = COMPARE(is_over_limit(b->space, b->plan), is_over_limit(a->space, a->plan));

	if (!order)
		order = COMPARE(theirs->class.priority, ours->class.priority);
	return order ?: COMPARE(ours->id, theirs->id);
}

static void enter(const struct planner *planner, participant_list *participants,
		  struct space *space)
{
	const uint64_t *pages = space->map->pages;
	bool has_pages = pages[PLACE_FAST] || pages[PLACE_SLOW] || pages[PLACE_SWAP];

	if (space->survey.complete &&
	    (space->process || has_pages || plan_of(planner, space)->prefetch))
		vec_push(participants, (struct participant){ space, plan_of(planner, space) });
}

static void issue(const struct planner *planner, order_list *orders, struct order order)
{
	if (planner->workloads->config->dry_run || order_is_empty(&order))
		order_free(&order);
	else
		vec_push(orders, order);
}

/*
 * Wait for the survey of the shared space: until then it is not known how much of a limit is taken.
 */
static bool is_ready(const struct space *space)
{
	const struct service *service = space->service;
	struct pool *pool = &service->workloads->pool;
	const struct space *shared = &service->sharing->space;

	if ((!space->process && service->sharing->has_foreign_views) || is_warming_up(space) ||
	    space->moving || pool_is_stuck_on(pool, space))
		return false;
	return shared->survey.complete || pool_is_stuck_on(pool, shared);
}

static void plan_spaces(const struct planner *planner, struct supply *supply, order_list *orders)
{
	const struct workloads *workloads = planner->workloads;
	autovec participant_list participants = { 0 };

	vec_each(service, &workloads->services)
		service_each_space(space, *service)
			enter(planner, &participants, space);
	divide_fast_tier(planner, &participants, supply->fast_room);
	vec_sort(&participants, by_urgency);
	vec_each(participant, &participants)
		if (participant->space->service->mode == SERVICE_DRAINING)
			participant->plan->planned = true;
		else if (is_ready(participant->space) && supply->moves > 0)
			issue(planner, orders,
			      plan_by_address(participant->space, participant->plan,
					      planner_edit_service_plan(
						      planner, participant->space->service),
					      supply, participant == vec_last(&participants)));
}

order_list planner_plan(struct planner *planner)
{
	const struct host *host = planner->workloads->host;
	struct supply supply = {
		.moves = planner->allowance,
		.fast_room = topology_room(&host->topology, PLACE_FAST),
		.swap_room = swap_room_bytes(&host->swap) / PAGE_BYTES,
	};
	order_list orders = { 0 };

	if (planner->allowance < MIN_MOVES || !workloads_can_move(planner->workloads))
		return orders;
	vec_each(service, &planner->workloads->services) {
		usage_refresh(*service);
		planner_edit_service_plan(planner, *service)->at_max = false;
	}
	if (!planner->workloads->config->dry_run)
		drain_plan(planner, &supply, &orders);
	plan_spaces(planner, &supply, &orders);
	vec_each(service, &planner->workloads->services)
		if ((*service)->cgroups.paths.count)
			issue(planner, &orders,
			      plan_by_cgroup(*service, planner_edit_service_plan(planner, *service),
					     &supply));
	if (orders.count)
		planner->allowance = supply.moves;
	return orders;
}
