#include "server/planner/share.h"

enum {
	/*
	 * Pages that are fast already bid this many times their value. Lower follows shifts sooner,
	 * and noise too.
	 */
	HYSTERESIS = 2,
	/*
	 * 1/EQUAL_SHARE of the fast tier is spread evenly. A larger part protects low classes
	 * better, and makes classes matter less.
	 */
	EQUAL_SHARE = 10,
	/*
	 * Free memory of up to 1/CUSHION_SHARE of what is held is not given to spare pages. A
	 * smaller cushion fills DRAM further, with more churn.
	 */
	CUSHION_SHARE = 64,
	/*
	 * A working set also includes pages within this factor of its least valuable, so that its
	 * edge does not cut through pages that are all alike.
	 */
	PLATEAU = 4,
};

/*
 * A working set is the most valuable pages that make up this share of all the value. Higher lets a
 * high class keep more lukewarm pages, at the expense of lower classes' hot ones.
 */
#define WORKING_SET 0.9

enum need {
	UNWANTED,
	SPARE,
	WORKING
};

/* One level of one space's curve, in one tier. */
struct bid {
	struct share_claim *claim;
	struct share_group *group;
	uint64_t pages; /* not yet granted */
	float score;
	enum need need;
};

typedef VEC(struct bid) bid_list;

static float working_set_threshold(const struct curve *curve)
{
	double total = 0, sum = 0;
	int level;

	for (level = 0; level < LEVELS; level++)
		total += (double)level_number(level) *
			 (curve->levels[level].fast + curve->levels[level].slow);
	while (level && sum < WORKING_SET * total) {
		level--;
		sum += (double)level_number(level) *
		       (curve->levels[level].fast + curve->levels[level].slow);
	}
	return level_number(MIN(level, LEVELS - 1)) / PLATEAU;
}

static float discounted_value(const struct share_claim *claim, int level)
{
	uint64_t pages = claim->curve->levels[level].fast + claim->curve->levels[level].slow;
	float value = level_number(level),
	      sampled = claim->curve->levels[level].sampled / MAX(pages, 1);

	return value - claim->discount * MAX(value - sampled, 0);
}

/*
 * `pays` is the value at which a page repays a move. Returns the fast pages that the space holds.
 */
static uint64_t place_bids(bid_list *bids, struct share_claim *claim, struct share_group *group,
			   float pays)
{
	const struct curve *curve = claim->curve;
	float working = claim->target == UINT64_MAX ? MAX(working_set_threshold(curve), pays) : 0;
	uint64_t held = curve->fixed_fast;

	for (int level = 0; level < LEVELS; level++) {
		float value = level_number(level), kept = value * HYSTERESIS;
		float discounted = discounted_value(claim, level);
		/*
		 * Pages whose reported value is discounted still get the DRAM that nobody else can
		 * use.
		 */
		enum need best = discounted < value && discounted < pays ? SPARE : WORKING;
		enum need if_slow = UNWANTED;

		held += curve->levels[level].fast;
		if (curve->levels[level].fast)
			vec_push(bids, (struct bid){ claim, group, curve->levels[level].fast,
						     discounted * HYSTERESIS * group->weight,
						     kept >= working ? best : SPARE });
		if (value >= working)
			if_slow = best;
		else if (value > pays)
			if_slow = SPARE;
		if (curve->levels[level].slow)
			vec_push(bids, (struct bid){ claim, group, curve->levels[level].slow,
						     discounted * group->weight, if_slow });
	}
	return held;
}

static int by_score(const void *left, const void *right)
{
	const struct bid *a = left, *b = right;

	return COMPARE(b->score, a->score) ?: COMPARE(a->claim, b->claim);
}

static int by_priority(const void *left, const void *right)
{
	const struct bid *a = left, *b = right;

	return COMPARE(b->group->priority, a->group->priority) ?: by_score(a, b);
}

/* Give a bid what is left, up to the ceilings on its group's and its claim's totals. */
static uint64_t grant(struct bid *bid, int64_t *left, uint64_t group_ceiling,
		      uint64_t claim_ceiling)
{
	uint64_t pages = MIN(bid->pages, (uint64_t)MAX(*left, 0));

	pages = MIN(pages,
		    subtract_or_zero(MIN(group_ceiling, bid->group->max), bid->group->charged));
	pages = MIN(pages, subtract_or_zero(claim_ceiling, bid->claim->limit));
	bid->pages -= pages;
	bid->claim->limit += pages;
	bid->group->charged += pages;
	*left -= (int64_t)pages;
	return pages;
}

static void grant_all(bid_list *bids, enum need need, int64_t *left, uint64_t group_ceiling)
{
	vec_each(bid, bids)
		if (bid->need >= need)
			grant(bid, left, group_ceiling, bid->claim->target);
}

void share_divide(struct share_claim *claims, size_t nr_claims, struct share_group *groups,
		  size_t nr_groups, int64_t room, const struct costs *costs)
{
	autovec bid_list bids = { 0 };
	/* Only spare pages make up a shortfall, since unmanaged processes may have caused it. */
	int64_t left = MAX(room, 0);

	for (size_t i = 0; i < nr_groups; i++)
		groups[i].held = groups[i].charged = groups[i].beyond_reach;
	for (struct share_claim *claim = claims; claim < claims + nr_claims; claim++) {
		struct share_group *group = &groups[claim->group];
		uint64_t held = place_bids(&bids, claim, group, break_even(costs));

		claim->limit = claim->reserve = claim->curve->fixed_fast;
		group->held += held - claim->elsewhere;
		left += held - claim->limit;
		group->charged += claim->limit - claim->elsewhere;
	}

	int64_t cushion = (left - MAX(room, 0)) / CUSHION_SHARE;
	uint64_t equal_share = left / EQUAL_SHARE / MAX(nr_groups, 1);

	vec_sort(&bids, by_priority);
	vec_each(bid, &bids)
		bid->claim->reserve += grant(bid, &left, bid->group->min, UINT64_MAX);
	grant_all(&bids, WORKING, &left, equal_share);
	grant_all(&bids, WORKING, &left, UINT64_MAX);
	/* Free memory jitters, so spare pages do not chase the last of it. */
	left += room < 0 ? room : -MIN(room, cushion);
	vec_sort(&bids, by_score);
	grant_all(&bids, SPARE, &left, UINT64_MAX);
	for (struct share_claim *claim = claims; claim < claims + nr_claims; claim++)
		if (claim->target != UINT64_MAX)
			claim->reserve = claim->limit;
}
