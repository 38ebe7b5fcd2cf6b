#include "server/planner/relief.h"

#include "policies/ranking.h"
#include "server/workload/workloads.h"

/*
 * Nodes are checked often enough to notice an allocation this fast, within the two bounds. Faster
 * protects against quicker allocations, and wakes the server more often.
 */
#define FASTEST_PAGES_PER_SECOND 1e6
#define SHORTEST_INTERVAL_S 0.05
#define LONGEST_INTERVAL_S 1.0

enum {
	/*
	 * Moved beyond the shortage. More keeps ahead of an allocation, and moves more needlessly.
	 */
	EXTRA_PAGES = 4 * CHUNK_PAGES,
	/*
	 * The ranking covers all nodes. If too few of its pages are on this one, it is repeated
	 * with this many times as many.
	 */
	WIDENING = 4,
};

static bool has_several_nodes(const struct topology *topology, enum place place)
{
	int count = 0;

	topology_each(node, topology)
		count += node->place == place;
	return count > 1;
}

/* What tierd has added to a tier, and could take out again. */
static uint64_t pages_owed(const struct workloads *workloads, enum place place)
{
	const struct host *host = workloads->host;
	/* Room that was made on one node does nothing for another. */
	bool offsets = !has_several_nodes(&host->topology, place);
	int64_t added = 0;
	double swapped = 0;

	if (workloads->config->dry_run || !host_has_slow_tier(host))
		return 0;
	vec_each(service, &workloads->services) {
		service_each_space(space, *service) {
			const uint64_t *pages = space->map->pages;
			int64_t own = (place == PLACE_FAST ? 1 : -1) *
				      CLAMP(space->net_promoted, -(int64_t)pages[PLACE_SLOW],
					    (int64_t)pages[PLACE_FAST]);

			added += offsets ? own : MAX(own, 0);
		}
		swapped += (*service)->totals.paged_out ? (*service)->usage.pages[PLACE_SWAP] : 0;
	}
	/* zram may keep what it holds in DRAM, whichever node that came from. */
	if (place == PLACE_FAST)
		added += (int64_t)(swapped * swap_dram_share(&host->swap));
	return MAX(added, 0);
}

/* The fewest pages by which a node that is owed any is clear of a shortage. */
static int64_t least_margin(const struct workloads *workloads)
{
	const struct topology *topology = &workloads->host->topology;
	const bool owed[PLACES] = { [PLACE_FAST] = pages_owed(workloads, PLACE_FAST),
				    [PLACE_SLOW] = pages_owed(workloads, PLACE_SLOW) };
	int64_t least = INT64_MAX;

	topology_each(node, topology)
		if (owed[node->place])
			least = MIN(least, node_margin(topology, node));
	return least;
}

double check_interval_s(int64_t margin)
{
	return CLAMP(margin / FASTEST_PAGES_PER_SECOND, SHORTEST_INTERVAL_S, LONGEST_INTERVAL_S);
}

double relief_interval_s(const struct workloads *workloads)
{
	int64_t margin = least_margin(workloads);

	return margin == INT64_MAX ? 0 : check_interval_s(margin);
}

/* The pages that the other tier can take from this one. */
static uint64_t room_beside(const struct topology *topology, enum place place)
{
	return topology_margin(topology, place == PLACE_FAST ? PLACE_SLOW : PLACE_FAST);
}

static uint64_t pages_to_move(const struct workloads *workloads, const struct node *node)
{
	const struct topology *topology = &workloads->host->topology;
	int64_t margin = node->place ? node_margin(topology, node) : 0;

	if (margin >= 0)
		return 0;

	uint64_t owed = pages_owed(workloads, node->place),
		 room = room_beside(topology, node->place);

	return MIN(MIN(owed, room), (uint64_t)-margin + EXTRA_PAGES);
}

bool relief_is_needed(const struct workloads *workloads)
{
	topology_each(node, &workloads->host->topology)
		if (pages_to_move(workloads, node))
			return true;
	return false;
}

static void choose_demotions(struct space *space, int node, uint64_t pages, move_list *moves)
{
	struct budget budget = { .costs = space->service->workloads->host->topology.costs,
				 .curve = space_curve(space) };
	uint64_t movable =
		subtract_or_zero(space->map->pages[PLACE_FAST], budget.curve->fixed_fast);

	for (budget.moves = pages;; budget.moves *= WIDENING) {
		struct ranking ranking;

		rank_by_value(&ranking, space->map, &budget);
		moves->count = 0;
		vec_each(move, &ranking.worst_fast)
			if (heatmap_find(space->map, move->page)->node == node)
				vec_push(moves, *move);
		ranking_free(&ranking);
		if (move_list_pages(moves) >= pages || budget.moves >= movable)
			break;
	}
	move_list_cut(moves, pages);
}

void choose_promotions(struct space *space, uint64_t pages, move_list *moves)
{
	struct budget budget = { .moves = pages,
				 .costs = space->service->workloads->host->topology.costs,
				 .curve = space_curve(space) };
	struct ranking ranking;

	rank_by_value(&ranking, space->map, &budget);
	*moves = ranking.best_slow;
	vec_free(&ranking.worst_fast);
	move_list_cut(moves, pages);
}

static int by_rising_priority(const void *left, const void *right)
{
	const struct space *a = *(struct space *const *)left, *b = *(struct space *const *)right;

	return COMPARE(a->service->class.priority, b->service->class.priority)
		       ?: COMPARE(b->net_promoted, a->net_promoted);
}

struct relief {
	const struct planner *planner;
	VEC(struct space *) spaces; /* by rising priority; NULL once it has an order */
	order_list orders;
};

static uint64_t reserve_of(const struct relief *relief, const struct space *space)
{
	const struct plan *plan = planner_plan_of(relief->planner, space);

	if (!space->service->limits.has_fast_min)
		return 0;
	return subtract_or_zero(space->map->pages[PLACE_FAST], plan->above_min);
}

/* Returns the pages that are still to be found. */
static uint64_t relieve(struct relief *relief, int node, uint64_t pages, bool takes_reserves)
{
	const struct topology *topology = &relief->planner->workloads->host->topology;
	bool fast = topology->nodes[node].place == PLACE_FAST;

	for (size_t i = 0; i < relief->spaces.count && pages; i++) {
		/* The lowest class gives up DRAM first, and the highest is the first to get it. */
		struct space **entry =
			&relief->spaces.items[fast ? i : relief->spaces.count - 1 - i];
		struct space *space = *entry;

		if (!space || (fast && service_is_paused(space->service)))
			continue;

		struct order order = { .service = space->service, .space = space, .urgent = true };
		uint64_t kept = takes_reserves ? 0 : reserve_of(relief, space);
		uint64_t most = fast ? subtract_or_zero(space->map->pages[PLACE_FAST], kept)
				     : (uint64_t)MAX(-space->net_promoted, 0);

		if (most && fast)
			choose_demotions(space, node, MIN(pages, most), &order.proposals.demote);
		else if (most)
			choose_promotions(space, MIN(pages, most), &order.proposals.promote);
		order.headroom = (int64_t)move_list_pages(&order.proposals.promote);
		pages -= order_migrations(&order);
		if (order_is_empty(&order)) {
			order_free(&order);
			continue;
		}
		vec_push(&relief->orders, order);
		*entry = NULL;
	}
	return pages;
}

static bool can_give_way(struct space *space)
{
	if (!space->survey.complete || space->moving ||
	    (space->process && process_is_stuck(space->process)))
		return false;
	return space->process || !space->service->sharing->has_foreign_views;
}

order_list relief_plan(const struct planner *planner, const uint64_t leaving[PLACES])
{
	const struct workloads *workloads = planner->workloads;
	const struct topology *topology = &workloads->host->topology;
	struct relief relief = { .planner = planner };
	uint64_t on_their_way[PLACES];

	memcpy(on_their_way, leaving, sizeof(on_their_way));
	vec_each(service, &workloads->services)
		service_each_space(space, *service)
			if (can_give_way(space))
				vec_push(&relief.spaces, space);
	vec_sort(&relief.spaces, by_rising_priority);
	for (int i = 0; i < topology->count; i++) {
		uint64_t needed = pages_to_move(workloads, &topology->nodes[i]);
		uint64_t *unspent = &on_their_way[topology->nodes[i].place],
			 pages = subtract_or_zero(needed, *unspent);

		*unspent = subtract_or_zero(*unspent, needed);
		/* Take reserved pages only if the others do not suffice. */
		relieve(&relief, i, relieve(&relief, i, pages, false), true);
	}
	vec_free(&relief.spaces);
	return relief.orders;
}
