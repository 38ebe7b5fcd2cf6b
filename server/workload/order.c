#include "server/workload/order.h"

#include "server/workload/workloads.h"

bool order_is_empty(const struct order *order)
{
	return !order->proposals.demote.count && !order->proposals.promote.count &&
	       !order->proposals.split.count && !order->page_out.count && !order->prefetch.count &&
	       !order->shared_prefetch && !order->reclaim.pages;
}

uint64_t order_migrations(const struct order *order)
{
	return move_list_pages(&order->proposals.demote) +
	       move_list_pages(&order->proposals.promote);
}

void order_free(struct order *order)
{
	proposals_free(&order->proposals);
	vec_free(&order->page_out);
	vec_free(&order->prefetch);
}

void outcome_add(outcome_list *outcomes, uint64_t page, enum place place)
{
	if (outcomes->count && vec_last(outcomes)->place == place &&
	    vec_last(outcomes)->page + vec_last(outcomes)->pages == page)
		vec_last(outcomes)->pages++;
	else
		vec_push(outcomes, (struct outcome){ page, 1, place });
}

void outcome_record(struct space *space, const struct outcome *outcome)
{
	struct heatmap *map = space->map;
	uint64_t arrived = map->pages[outcome->place], swapped = map->pages[PLACE_SWAP];

	space->curve_is_stale = true;
	if (!outcome->place) {
		heatmap_change_states(map, outcome->page, outcome->pages, 0, PAGE_STUCK);
		space_count(space, &(struct totals){ .failed = outcome->pages });
		space->survey.wanted = true;
		return;
	}
	heatmap_change_states(map, outcome->page, outcome->pages, PLACE_MASK,
			      outcome->place | PAGE_PLACED);
	arrived = map->pages[outcome->place] - arrived;
	if (map->pages[PLACE_SWAP] < swapped) {
		/* Prefetched: the kernel chose the node. */
		space->net_promoted += (int64_t)arrived;
		heatmap_change_states(map, outcome->page, outcome->pages, PAGE_PLACED, 0);
		space->survey.wanted = true;
	} else if (outcome->place == PLACE_FAST) {
		space->net_promoted += (int64_t)arrived;
		last_move_add(&space->moves.promotion, arrived);
		space_count(space, &(struct totals){ .promoted = arrived });
	} else if (outcome->place == PLACE_SLOW) {
		space->net_promoted -= (int64_t)arrived;
		last_move_add(&space->moves.demotion, arrived);
		space_count(space, &(struct totals){ .demoted = arrived });
	} else if (heatmap_chunk(map, outcome->page)->account & CHUNK_OF_FILE) {
		last_move_add(&space->moves.drop, arrived);
		space_count(space, &(struct totals){ .dropped = arrived });
		space->survey.wanted = true;
	} else {
		last_move_add(&space->moves.page_out, arrived);
		space_count(space, &(struct totals){ .paged_out = arrived });
		space->survey.wanted = true;
	}
	if (space->process)
		NOTIFY(space->service->workloads, pages_placed, space->process, outcome);
}

uint64_t slow_pages_in(const struct heatmap *map, const move_list *moves)
{
	uint64_t pages = 0;

	vec_each(move, moves)
		if (heatmap_place(map, move->page) == PLACE_SLOW)
			pages += move->pages;
	return pages;
}
