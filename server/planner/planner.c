#include "server/planner/planner.h"

#include "server/planner/addresses.h"
#include "server/planner/review.h"
#include "server/planner/share.h"
#include "server/workload/workloads.h"

/* Kept free under fast-max for what is allocated between rounds. More wastes part of the limit. */
enum {
	HEADROOM_PAGES = 256
};

/* Even the forced moves wait this long, so that the first samples can guide them. */
#define WARM_UP_S 1.5

/* A space that takes part in this plan. */
struct entrant {
	struct space *space;
	struct plan *plan;
};

typedef VEC(struct entrant) entrant_list;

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

static void forget_process(struct observer *observer, struct process *process)
{
	free(take_pointer(observer_state(observer, &process->space.slots)));
}

void planner_init(struct planner *planner, struct workloads *workloads)
{
	*planner = (struct planner){ .observer = { .process_released = forget_process },
				     .workloads = workloads };
	workloads_observe(workloads, &planner->observer);
}

void planner_advance(struct planner *planner, double seconds)
{
	const struct config *config = planner->workloads->config;
	double rate = (double)config->migration_rate / PAGE_BYTES;

	planner->allowance = MIN(planner->allowance + rate * seconds,
				 MAX(rate * config->interval_s, FEWEST_MOVES));
	vec_each(process, &planner->workloads->processes)
		review_space(&(*process)->space, plan_of(planner, &(*process)->space), seconds);
}

void planner_refund(struct planner *planner, uint64_t pages)
{
	planner->allowance += pages;
}

static struct share_group group_of(const struct service *service)
{
	const struct limits *limits = &service->limits;
	uint64_t max = limits->fast_max / PAGE_BYTES;

	return (struct share_group){
		.min = limits->has_fast_min ? howmany(limits->fast_min, PAGE_BYTES) : 0,
		.max = limits->has_fast_max ? max - MIN(HEADROOM_PAGES, max / 100) : UINT64_MAX,
		.priority = service->class.priority,
		.weight = service->class.weight,
	};
}

static uint64_t slowdown_pages(struct space *space)
{
	const struct service *service = space->service;

	if (!service->limits.has_max_slowdown || !space->sampler ||
	    !host_has_slow_tier(service->workloads->host))
		return UINT64_MAX;
	if (space->map->young)
		return space->map->pages[PLACE_FAST];
	return slowdown_target(space_curve(space), &space->audit, service->limits.max_slowdown);
}

static void take_share(const struct entrant *entrant, const struct share_claim *claim,
		       const struct share_group *group)
{
	struct plan *plan = entrant->plan;
	double held = entrant->space->map->pages[PLACE_FAST];

	plan->limit = claim->limit;
	plan->reserve = claim->reserve;
	plan->at_group_max = group->charged >= group->max;
	plan->above_min =
		group->held > group->min ? held * (group->held - group->min) / group->held : 0;
}

/* The entrants of one service are next to each other. */
static void divide_fast_tier(const entrant_list *entrants, int64_t room, const struct costs *costs)
{
	autofree struct share_claim *claims = xcalloc(entrants->count, sizeof(*claims));
	autovec VEC(struct share_group) groups = { 0 };

	for (size_t i = 0; i < entrants->count; i++) {
		struct space *space = entrants->items[i].space;

		if (!i || space->service != entrants->items[i - 1].space->service)
			vec_push(&groups, group_of(space->service));
		claims[i] = (struct share_claim){ .curve = space_curve(space),
						  .group = groups.count - 1,
						  .target = slowdown_pages(space) };
	}
	share_divide(claims, entrants->count, groups.items, groups.count, room, costs);
	for (size_t i = 0; i < entrants->count && groups.items; i++)
		take_share(&entrants->items[i], &claims[i], &groups.items[claims[i].group]);
}

/* Those that must make room go first, since the others' promotions wait for it. */
static int by_urgency(const void *left, const void *right)
{
	const struct entrant *a = left, *b = right;
	const struct service *ours = a->space->service, *theirs = b->space->service;
	int order = COMPARE(is_over_limit(b->space, b->plan), is_over_limit(a->space, a->plan));

	if (!order)
		order = COMPARE(theirs->class.priority, ours->class.priority);
	return order ?: COMPARE(ours->id, theirs->id);
}

static void enter(const struct planner *planner, entrant_list *entrants, struct space *space)
{
	if (space->survey.complete)
		vec_push(entrants, (struct entrant){ space, plan_of(planner, space) });
}

static void issue(const struct planner *planner, order_list *orders, struct order order)
{
	if (planner->workloads->config->dry_run || order_is_empty(&order))
		order_free(&order);
	else
		vec_push(orders, order);
}

static void plan_spaces(const struct planner *planner, struct supply *supply, order_list *orders)
{
	const struct workloads *workloads = planner->workloads;
	autovec entrant_list entrants = { 0 };

	vec_each(service, &workloads->services)
		vec_each(member, &(*service)->members)
			enter(planner, &entrants, &(*member)->space);
	divide_fast_tier(&entrants, supply->fast_room, &workloads->host->topology.costs);
	vec_sort(&entrants, by_urgency);
	vec_each(entrant, &entrants)
		if (entrant->space->map->observed_s >= WARM_UP_S && !entrant->space->moving &&
		    supply->moves > 0)
			issue(planner, orders,
			      plan_by_address(entrant->space, entrant->plan, supply,
					      entrant == vec_last(&entrants)));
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

	if (planner->allowance >= FEWEST_MOVES && (host_has_slow_tier(host) || host_has_swap(host)))
		plan_spaces(planner, &supply, &orders);
	if (orders.count)
		planner->allowance = supply.moves;
	return orders;
}
