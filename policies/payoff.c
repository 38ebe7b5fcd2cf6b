/*
 * payoff.c - the default policy: move a page only if the stall time that it should save repays the
 * move within the horizon. Displacing another page has to repay both moves.
 */
#include "policies/ranking.h"

enum {
	/*
	 * Estimates are noisy, so a page displaces only one that is worth this many times less.
	 * Lower gets nearer to the best placement, and exchanges more pages for nothing.
	 * MARGIN_LEVELS is the same factor in levels.
	 */
	MARGIN = 2,
	MARGIN_LEVELS = LEVELS_PER_DOUBLING,
	/*
	 * A huge page is split if 1/HOT_PART of it holds NEARLY_ALL of its value, by SPLIT_EVIDENCE
	 * samples or by a shim's report. Looser terms free more DRAM, and lose more huge pages.
	 */
	HOT_PART = 4,
	SPLIT_EVIDENCE = 16,
	SPLITS_PER_ROUND = 32,
};

#define NEARLY_ALL 0.9F

static float move_price(const struct move *move, const struct costs *costs)
{
	return break_even(costs) * (move->huge ? HUGE_MOVE_SHARE : 1);
}

static bool repays(const struct move *in, const struct move *out, const void *costs)
{
	if (!out)
		return in->rank > move_price(in, costs);
	return in->rank > MARGIN * out->rank &&
	       in->rank - out->rank > move_price(in, costs) + move_price(out, costs);
}

static bool is_mostly_cold(const struct heatmap *map, const struct chunk *chunk, uint64_t first,
			   const struct costs *costs)
{
	struct run runs[CHUNK_PAGES];
	unsigned count = heatmap_fine_runs(map, chunk, first, runs), hot_pages = 0;
	float total = 0, hot = 0;
	bool known = chunk->count >= SPLIT_EVIDENCE * map->gain;

	for (const struct run *run = runs; run < runs + count; run++) {
		if (!can_promote(run) && !can_demote(run))
			return false;
		total += run_value(run, costs) * run->pages;
		known = known || run->temperature >= TEMPERATURE_HOT;
	}
	for (const struct run *run = runs; run < runs + count; run++) {
		if (run_value(run, costs) > total / CHUNK_PAGES) {
			hot += run_value(run, costs) * run->pages;
			hot_pages += run->pages;
		}
	}
	return known && hot_pages <= CHUNK_PAGES / HOT_PART && hot >= NEARLY_ALL * total &&
	       hot > break_even(costs) * CHUNK_PAGES;
}

/* The sample count of 2 MiB, on average over the pages that are worth keeping in DRAM. */
static double typical_hot_count(const struct heatmap *map, const struct budget *budget)
{
	uint64_t pages = 0;

	for (int level = level_of(break_even(&budget->costs)); level < LEVELS; level++)
		pages += budget->curve->levels[level].fast + budget->curve->levels[level].slow;
	return map->count * CHUNK_PAGES / MAX(pages, CHUNK_PAGES);
}

/*
 * A shim sees one accessed bit for a huge page, so a single touch makes it report all of it hot. If
 * samples show far less use than is `typical`, a split costs little and lets the shim see more.
 */
static bool is_overrated(const struct heatmap *map, const struct chunk *chunk, uint64_t first,
			 double typical)
{
	struct run runs[CHUNK_PAGES];

	if (typical < SPLIT_EVIDENCE * map->gain || chunk->count > typical / HOT_PART)
		return false;

	unsigned count = heatmap_fine_runs(map, chunk, first, runs);

	for (const struct run *run = runs; run < runs + count; run++)
		if (run->temperature < TEMPERATURE_HOT || (!can_promote(run) && !can_demote(run)))
			return false;
	return count;
}

/*
 * A split loses TLB reach for good. So it waits until valuable pages are being kept out by lack of
 * room, and not by the migration rate.
 */
static void propose_splits(const struct heatmap *map, const struct budget *budget,
			   struct proposals *proposals)
{
	if (!proposals->waiting_pages || move_list_pages(&proposals->promote) > budget->moves / 4)
		return;

	double typical = typical_hot_count(map, budget);

	heatmap_each_chunk(map, chunk, first)
		if (chunk->huge && proposals->split.count < SPLITS_PER_ROUND &&
		    (is_mostly_cold(map, chunk, first, &budget->costs) ||
		     is_overrated(map, chunk, first, typical)))
			vec_push(&proposals->split, (struct move){ first, 0, CHUNK_PAGES, true });
}

static uint64_t slow_pages_that_pay(const struct budget *budget, float price)
{
	uint64_t pages = 0;

	for (int level = level_of(price); level < LEVELS; level++)
		pages += budget->curve->levels[level].slow;
	return pages;
}

/*
 * An upper bound on exchanges: pair the best slow pages with the worst fast ones, for as long as
 * their levels are MARGIN apart.
 */
static uint64_t possible_exchanges(const struct curve *curve)
{
	uint64_t slow = 0, cheaper_fast = 0, most = 0;

	for (int level = 0; level < LEVELS; level++)
		slow += curve->levels[level].slow;
	for (int level = 0; level < LEVELS; level++) {
		if (level >= MARGIN_LEVELS)
			cheaper_fast += curve->levels[level - MARGIN_LEVELS].fast;
		most = MAX(most, MIN(slow, cheaper_fast));
		slow -= curve->levels[level].slow;
	}
	return most;
}

/* Sorting is most of the work, so pages that cannot be moved in this round are left out. */
static uint64_t pages_to_rank(const struct heatmap *map, const struct budget *budget)
{
	uint64_t held = map->pages[PLACE_FAST];
	uint64_t paying = slow_pages_that_pay(budget, HUGE_MOVE_SHARE * break_even(&budget->costs));
	uint64_t into_room = MIN(subtract_or_zero(budget->fast_limit, held),
				 MAX(paying, subtract_or_zero(budget->fast_reserve, held)));

	return MIN(budget->moves, subtract_or_zero(held, budget->fast_limit) + into_room +
					  possible_exchanges(budget->curve) + CHUNK_PAGES);
}

static void propose(void *state unused_parameter, const struct heatmap *map,
		    const struct budget *budget, struct proposals *proposals)
{
	struct budget ranked = *budget;
	struct ranking ranking;

	ranked.moves = pages_to_rank(map, budget);
	rank_by_value(&ranking, map, &ranked);
	ranking_trade(&ranking, map, budget, repays, &budget->costs, proposals);
	ranking_free(&ranking);
	proposals->waiting_pages += subtract_or_zero(
		MIN(slow_pages_that_pay(budget, break_even(&budget->costs)), budget->moves),
		ranked.moves);
	propose_splits(map, budget, proposals);
}

static const struct policy payoff = {
	.name = "payoff",
	.summary = "moves a page when the stall time saved repays the move",
	.propose = propose,
};
REGISTER_POLICY(payoff);
