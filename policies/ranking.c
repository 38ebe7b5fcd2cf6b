#include "policies/ranking.h"

#include "common/hash.h"

/*
 * With `scatter`, pages are chosen in stripes of this size. Smaller stripes are a fairer sample of
 * memory, and make more runs to sort.
 */
enum {
	STRIPE_PAGES = 32
};

/*
 * A stripe's rank is its value plus a random part of up to this share. That is less than a level,
 * so it only breaks ties.
 */
#define JITTER 0.05F

/* All pages beyond a level are taken, and `quota` pages of that level itself. */
struct cut {
	int level;
	int64_t quota;
	float share; /* the quota, as a share of that level's pages */
	uint64_t salt;
};

static struct cut find_cut(const struct curve *curve, enum place place, uint64_t wanted)
{
	int step = place == PLACE_FAST ? 1 : -1, level = place == PLACE_FAST ? 0 : LEVELS - 1;

	for (; level + step >= 0 && level + step < LEVELS; level += step) {
		uint64_t pages = curve_pages_at(curve, place, level);

		if (pages >= wanted)
			break;
		wanted -= pages;
	}
	return (struct cut){ level, wanted,
			     (float)wanted / MAX(curve_pages_at(curve, place, level), 1), 0 };
}

/* `beyond` is the number of levels by which a page is past the cut. */
static bool is_wanted(const struct cut *cut, int beyond)
{
	return beyond > 0 || (!beyond && cut->quota > 0);
}

static void offer(move_list *list, struct cut *cut, int beyond, const struct run *run, float value)
{
	if (!is_wanted(cut, beyond))
		return;
	if (!beyond)
		cut->quota -= run->pages;
	vec_push(list, (struct move){ run->page, value, run->pages, run->huge });
}

/*
 * A number from 0 to 1 for a page's stripe. The salt changes each round, because the stripes that
 * drew low numbers before have already been moved.
 */
static float random_fraction(uint64_t page, uint64_t salt)
{
	return hash_fraction(page / STRIPE_PAGES + salt);
}

static void offer_stripes(move_list *list, struct cut *cut, int beyond, const struct run *run,
			  float value)
{
	struct run stripe = *run;

	for (uint64_t end = run->page + run->pages; stripe.page < end;
	     stripe.page += stripe.pages) {
		float draw = random_fraction(stripe.page, cut->salt);

		if (!run->huge)
			stripe.pages =
				MIN(end - stripe.page, STRIPE_PAGES - stripe.page % STRIPE_PAGES);
		if (beyond || draw <= cut->share)
			offer(list, cut, beyond, &stripe, value * (1 + JITTER * draw));
	}
}

void rank_by_value(struct ranking *ranking, const struct heatmap *map, const struct budget *budget)
{
	struct cut slow = find_cut(budget->curve, PLACE_SLOW, budget->moves);
	struct cut fast = find_cut(budget->curve, PLACE_FAST, budget->moves);
	__auto_type propose = budget->scatter ? offer_stripes : offer;
	struct run runs[CHUNK_PAGES];

	slow.salt = fast.salt = (uint64_t)(map->observed_s * 1e9);
	*ranking = (struct ranking){ 0 };
	heatmap_each_chunk(map, chunk, first) {
		const struct extremes *extremes = heatmap_extremes(chunk);

		if (!is_wanted(&slow, extremes->best_slow - slow.level) &&
		    !is_wanted(&fast, fast.level - extremes->worst_fast))
			continue;

		unsigned count = heatmap_runs(map, chunk, first, runs);

		for (const struct run *run = runs; run < runs + count; run++) {
			float value = run_value(run, &budget->costs);

			if (can_promote(run))
				propose(&ranking->best_slow, &slow, level_of(value) - slow.level,
					run, value);
			else if (can_demote(run))
				propose(&ranking->worst_fast, &fast, fast.level - level_of(value),
					run, value);
		}
	}
	ranking_sort(ranking);
}

static int lowest_first(const void *left, const void *right)
{
	const struct move *a = left, *b = right;

	return COMPARE(a->rank, b->rank) ?: COMPARE(a->page, b->page);
}

static int highest_first(const void *left, const void *right)
{
	const struct move *a = left, *b = right;

	return COMPARE(b->rank, a->rank) ?: COMPARE(a->page, b->page);
}

void ranking_sort(struct ranking *ranking)
{
	vec_sort(&ranking->best_slow, highest_first);
	vec_sort(&ranking->worst_fast, lowest_first);
}

void ranking_free(struct ranking *ranking)
{
	vec_free(&ranking->best_slow);
	vec_free(&ranking->worst_fast);
}

/* The progress of ranking_trade(). `room` is negative while the space is over its limit. */
struct trade {
	struct move *victim, *last_victim;
	int64_t room, moves;
	struct proposals *proposals;
};

/* Transfer up to `pages` from the front of a candidate to a list, and return how many. */
static unsigned take(move_list *list, struct move *candidate, int64_t pages)
{
	struct move taken = *candidate;

	if (!taken.huge)
		taken.pages = MIN(taken.pages, pages);
	candidate->page += taken.pages;
	candidate->pages -= taken.pages;
	vec_push(list, taken);
	return taken.pages;
}

static void demote_victim(struct trade *trade, int64_t pages)
{
	pages = take(&trade->proposals->demote, trade->victim, pages);
	trade->room += pages;
	trade->moves -= pages;
	if (!trade->victim->pages)
		trade->victim++;
}

/* How many pages of `in` would fit, once every victim that it may displace is gone. */
static int64_t room_for(const struct trade *trade, const struct move *in, trade_test *worth,
			const void *context)
{
	int64_t room = trade->room;

	for (const struct move *out = trade->victim;
	     out < trade->last_victim && room < in->pages && worth(in, out, context); out++)
		room += out->pages;
	return MIN(room, in->pages);
}

void ranking_trade(struct ranking *ranking, const struct heatmap *map, const struct budget *budget,
		   trade_test *worth, const void *context, struct proposals *proposals)
{
	int64_t held = map->pages[PLACE_FAST];
	int64_t short_of_reserve = (int64_t)MIN(budget->fast_reserve, budget->fast_limit) - held;
	struct trade trade = {
		.victim = ranking->worst_fast.items,
		.last_victim = ranking->worst_fast.count ? vec_last(&ranking->worst_fast) + 1
							 : ranking->worst_fast.items,
		.room = (int64_t)budget->fast_limit - held,
		.moves = budget->moves,
		.proposals = proposals,
	};

	while (trade.room < 0 && trade.moves > 0 && trade.victim < trade.last_victim)
		demote_victim(&trade, MIN(-trade.room, trade.moves));

	vec_each(in, &ranking->best_slow) {
		bool pays = worth(in, NULL, context);

		if (!pays && short_of_reserve <= 0)
			continue;

		int64_t pages =
			pays ? room_for(&trade, in, worth, context) : MIN(trade.room, in->pages);

		/* Past the free room, each page takes two moves. */
		pages = MIN(pages, MIN(trade.moves, (trade.moves + MAX(trade.room, 0)) / 2));
		if (pages >= (in->huge ? in->pages : 1)) {
			while (trade.room < pages)
				demote_victim(&trade, pages - trade.room);
			take(&proposals->promote, in, pages);
			trade.room -= pages;
			trade.moves -= pages;
			short_of_reserve -= pages;
		}
		if (pays)
			proposals->waiting_pages += in->pages;
	}
}
