#include "server/planner/planner.h"

#include "common/clock.h"
#include "policies/reclaim.h"
#include "policies/slowdown.h"
#include "server/daemon.h"
#include "server/mover/mover.h"
#include "server/planner/brakes.h"
#include "server/planner/share.h"

enum {
	FEWEST_MOVES = 2 * CHUNK_PAGES, /* a huge page each way */
	HEADROOM_PAGES = 256, /* under fast-max, for what the process allocates between rounds */
	PRESSED_IDLE_S =
		8, /* over its limit with nowhere else to go, this is idle enough to swap */
	COMPRESSION_TRIAL_PAGES = 4096,
};

/* Even the forced moves wait this long, so that the first samples can guide them. */
#define WARM_UP_S 1.5

/* What is left to hand out in this round. */
struct pool {
	struct daemon *daemon;
	int64_t moves, room, swap_room;
	order_list orders;
};

typedef VEC(struct process *) process_list;

static struct share_group group_of(const struct process *process)
{
	const struct limits *limits = &process->limits;
	uint64_t max = limits->fast_max / PAGE_BYTES;

	return (struct share_group){
		.min = limits->has_fast_min ? howmany(limits->fast_min, PAGE_BYTES) : 0,
		.max = limits->has_fast_max ? max - MIN(HEADROOM_PAGES, max / 100) : UINT64_MAX,
		.priority = process->class.priority,
		.weight = process->class.weight,
	};
}

static uint64_t slowdown_pages(struct process *process)
{
	if (!process->limits.has_max_slowdown || !process->sampler.status ||
	    !daemon_has_slow_tier(process->daemon))
		return UINT64_MAX;
	if (process->map->young)
		return process->map->pages[PLACE_FAST];
	return slowdown_target(process_curve(process), &process->audit,
			       process->limits.max_slowdown);
}

static void divide_fast_tier(struct daemon *daemon, const process_list *processes, int64_t room)
{
	autofree struct share_claim *claims = xcalloc(processes->count, sizeof(*claims));
	autovec VEC(struct share_group) groups = { 0 };

	vec_each(process, processes)
		(*process)->assignment->group = SIZE_MAX;
	for (size_t i = 0; i < processes->count; i++) {
		struct process *process = processes->items[i];

		if (process->assignment->group == SIZE_MAX) {
			process->assignment->group = groups.count;
			vec_push(&groups, group_of(process));
		}
		claims[i] = (struct share_claim){ .curve = process_curve(process),
						  .group = process->assignment->group,
						  .target = slowdown_pages(process) };
	}
	share_divide(claims, processes->count, groups.items, groups.count, room,
		     &daemon->topology.costs);
	for (size_t i = 0; i < processes->count && groups.items; i++) {
		struct plan *plan = &processes->items[i]->plan;
		const struct share_group *group = &groups.items[claims[i].group];
		double held = processes->items[i]->map->pages[PLACE_FAST];

		plan->limit = claims[i].limit;
		plan->reserve = claims[i].reserve;
		plan->at_group_max = group->charged >= group->max;
		plan->above_min = group->held > group->min
					  ? held * (group->held - group->min) / group->held
					  : 0;
	}
}

static bool is_over_limit(const struct process *process)
{
	return process->map->pages[PLACE_FAST] > process->plan.limit;
}

/* Those that must make room go first, since the others' promotions wait for it. */
static int by_urgency(const void *left, const void *right)
{
	const struct process *a = *(struct process *const *)left,
			     *b = *(struct process *const *)right;

	return COMPARE(is_over_limit(b), is_over_limit(a)) ?: COMPARE(b->class.priority, a->class.priority) ?: COMPARE(a->pid, b->pid);
}

static void plan_migrations(struct pool *pool, struct process *process, uint64_t moves,
			    struct order *order)
{
	struct plan *plan = &process->plan;
	struct proposals *proposals = &order->proposals;
	struct budget budget = { plan->limit, plan->reserve, moves, pool->daemon->topology.costs,
				 process_curve(process) };
	uint64_t held = process->map->pages[PLACE_FAST];

	if (process->map->pages[PLACE_SLOW] || is_over_limit(process))
		process->policy.policy->propose(process->policy.state, process->map, &budget,
						proposals);
	plan->waiting = proposals->waiting_pages;
	/* The limits hold whatever a policy proposes. */
	move_list_cut(&proposals->demote, moves);

	uint64_t demoted = move_list_pages(&proposals->demote);

	if (!demoted) {
		reclaim_demotions(process->map, process->class.demote_after_s,
				  MIN(subtract_or_zero(moves, move_list_pages(&proposals->promote)),
				      subtract_or_zero(held, plan->reserve)),
				  &proposals->demote);
		demoted = move_list_pages(&proposals->demote);
	}
	pool->room += demoted;
	order->headroom = (int64_t)plan->limit - (int64_t)held;
}

static void plan_swapping(struct pool *pool, struct process *process, uint64_t moves,
			  struct order *order)
{
	const struct daemon *daemon = pool->daemon;
	struct plan *plan = &process->plan;
	uint64_t held = process->map->pages[PLACE_FAST];
	struct page_out_terms terms = {
		.idle_s = process->class.swap_after_s,
		.most = MIN(moves, (uint64_t)pool->swap_room),
		.most_fast = plan->above_min,
		/* A probe's result is known only from a survey that followed it. */
		.probe = !process->watcher.status && !process->survey.running &&
			 process->survey.finished_ns / NS_PER_MS >= plan->page_out.at_ms,
	};

	if (plan->prefetch) {
		if (daemon->swap.pressure < HIGH_PRESSURE)
			reclaim_prefetches(
				process->map,
				MIN(moves,
				    (uint64_t)MAX(pool->room + topology_room(&daemon->topology,
									     PLACE_SLOW),
						  0)),
				&order->prefetch);
		plan->prefetch = process->map->pages[PLACE_SWAP] &&
				 (order->prefetch.count || !(process->class.tiers & ALLOW_SWAP));
		return;
	}
	if (!daemon_has_swap(daemon) || !(process->class.tiers & ALLOW_SWAP) ||
	    swap_obstacle(&daemon->swap) || brake_reason(&plan->swap_brake))
		return;
	if (is_over_limit(process) && !daemon_has_slow_tier(daemon) &&
	    terms.idle_s > PRESSED_IDLE_S) {
		terms.idle_s = PRESSED_IDLE_S;
		terms.most_fast = process->map->observed_s < process->class.swap_after_s
					  ? held - plan->limit
					  : terms.most_fast;
	}
	/* Start slowly, in case the pages come back or do not compress. */
	terms.most = MIN(terms.most, COMPRESSION_TRIAL_PAGES + process->totals.paged_out);
	reclaim_page_outs(process->map, terms, &order->page_out);
	pool->swap_room -= move_list_pages(&order->page_out);
}

static void plan_process(struct pool *pool, struct process *process, bool last)
{
	/* Nobody takes all of the rate while others wait their turn. */
	double share = last ? 1 : is_over_limit(process) ? 0.5 : 0.75;
	uint64_t moves = MAX(pool->moves * share, MIN(pool->moves, FEWEST_MOVES));
	struct order order = { .process = process };

	process->plan.planned = true;
	process->plan.waiting = 0;
	if (daemon_has_slow_tier(pool->daemon) && !brake_reason(&process->plan.migration_brake))
		plan_migrations(pool, process, moves, &order);

	uint64_t demoted = move_list_pages(&order.proposals.demote),
		 wanted = move_list_pages(&order.proposals.promote);

	move_list_cut(&order.proposals.promote,
		      MIN(moves - demoted,
			  (uint64_t)MAX(MIN(pool->room, order.headroom + (int64_t)demoted), 0)));

	uint64_t promoted = move_list_pages(&order.proposals.promote);

	process->plan.waiting += wanted - promoted;
	plan_swapping(pool, process, moves - demoted - promoted, &order);
	pool->room -= promoted;
	pool->moves -= demoted + promoted + move_list_pages(&order.page_out) +
		       move_list_pages(&order.prefetch);

	bool dry_run = daemon_is_dry_run(pool->daemon);

	process->plan.would_promote = dry_run ? promoted : 0;
	process->plan.would_demote = dry_run ? demoted + move_list_pages(&order.page_out) : 0;
	if (dry_run || order_is_empty(&order))
		order_free(&order);
	else
		vec_push(&pool->orders, order);
}

static void plan(struct daemon *daemon);

/* Moves that ran out of time go on at once, on what is known now. */
static void after_moves(struct daemon *daemon, uint64_t unused_pages)
{
	daemon->planner.moving = false;
	daemon->planner.allowance += unused_pages;
	if (unused_pages && !daemon->stopping && topology_refresh(&daemon->topology, daemon->roots))
		plan(daemon);
}

static void plan(struct daemon *daemon)
{
	autovec process_list processes = { 0 };
	struct pool pool = {
		.daemon = daemon,
		.moves = daemon->planner.allowance,
		.room = topology_room(&daemon->topology, PLACE_FAST),
		.swap_room = swap_room_bytes(&daemon->swap) / PAGE_BYTES,
	};

	vec_each(process, &daemon->processes)
		if ((*process)->survey.complete)
			vec_push(&processes, *process);
	divide_fast_tier(daemon, &processes, pool.room);
	vec_sort(&processes, by_urgency);
	vec_each(process, &processes)
		if ((*process)->map->observed_s >= WARM_UP_S && pool.moves > 0)
			plan_process(&pool, *process, process == vec_last(&processes));
	if (!pool.orders.count)
		return;
	daemon->planner.allowance = pool.moves;
	daemon->planner.moving = true;
	mover_start(daemon, pool.orders, after_moves);
}

void planner_round(struct daemon *daemon, double seconds)
{
	struct planner *planner = &daemon->planner;
	double rate = (double)daemon->config.migration_rate / PAGE_BYTES;

	planner->allowance = MIN(planner->allowance + rate * seconds,
				 MAX(rate * daemon->config.interval_s, FEWEST_MOVES));
	vec_each(process, &daemon->processes)
		brakes_review(*process, seconds);
	if (!planner->moving && planner->allowance >= FEWEST_MOVES &&
	    (daemon_has_slow_tier(daemon) || daemon_has_swap(daemon)))
		plan(daemon);
}
