#include "policies/cache_model.h"

#include <math.h>

/*
 * The cost of a last-level hit, with the work around it, as a share of a miss. Higher puts more of
 * the sampled time down to hits, and so forecasts less slowdown.
 */
#define HIT_COST 0.25

enum {
	SEARCH_STEPS = 40,
	LONGEST_LIFETIME_ORDER = 64, /* a lifetime is searched for within 2^-this and 2^this */
};

/* The share of the time at loads that goes to misses, at this miss ratio. */
static double stall_share(double miss_ratio)
{
	return miss_ratio / (miss_ratio + (1 - miss_ratio) * HIT_COST);
}

double stall_share_of_even_reads(double pages, double cache_pages)
{
	return pages > cache_pages ? stall_share(1 - cache_pages / pages) : 0;
}

static double miss_ratio(const struct curve *curve, int level, double lifetime)
{
	uint64_t pages = curve->levels[level].fast + curve->levels[level].slow;

	return pages ? exp(-curve->levels[level].sampled / pages * lifetime) : 1;
}

static double cached_pages(const struct curve *curve, double lifetime)
{
	double pages = 0;

	for (int level = 0; level < LEVELS; level++)
		pages += (curve->levels[level].fast + curve->levels[level].slow) *
			 (1 - miss_ratio(curve, level, lifetime));
	return pages;
}

void curve_discount_hits(struct curve *curve, double cache_pages)
{
	/* Bisect on the logarithm of the lifetime. */
	double low = -LONGEST_LIFETIME_ORDER, high = LONGEST_LIFETIME_ORDER;

	for (int step = 0; step < SEARCH_STEPS; step++) {
		double middle = (low + high) / 2;

		if (cached_pages(curve, exp2(middle)) < cache_pages)
			low = middle;
		else
			high = middle;
	}
	for (int level = 0; level < LEVELS; level++)
		curve->levels[level].sampled *= stall_share(miss_ratio(curve, level, exp2(low)));
}
