#include "policies/slowdown.h"

#include <math.h>

/* Shares of the budget: act outside LOW to HIGH, and then aim between them. */
#define LOW 0.88
#define AIM 0.93
#define HIGH 0.98
/* Pages this cheap are given up even within that band. */
#define NEGLIGIBLE 0.002

/* How many of a tier's pages, taken from its best or worst end, add up to this much value. */
static uint64_t pages_worth(const struct curve *curve, enum place place, double value)
{
	uint64_t taken = 0;

	for (int step = 0; step < LEVELS && value > 0; step++) {
		__auto_type level = &curve->levels[place == PLACE_FAST ? step : LEVELS - 1 - step];
		uint64_t pages = place == PLACE_FAST ? level->fast : level->slow;
		double each = pages ? level->sampled / (level->fast + level->slow) : 0;

		/* Promoting what has no sampled value would not help. */
		if (each * pages > value)
			taken += (uint64_t)ceil(value / each);
		else if (place == PLACE_FAST || each > 0)
			taken += pages;
		value -= each * pages;
	}
	return taken;
}

uint64_t slowdown_target(const struct curve *curve, double budget)
{
	double allowed = budget * curve->ideal_ns, used = curve->slow_value / allowed;
	uint64_t held = curve->fixed_fast;

	for (int level = 0; level < LEVELS; level++)
		held += curve->levels[level].fast;
	if (used > HIGH)
		return held + pages_worth(curve, PLACE_SLOW, (used - AIM) * allowed);
	return held - pages_worth(curve, PLACE_FAST,
				  (used < LOW	? AIM - used
				   : used < AIM ? NEGLIGIBLE
						: 0) *
					  allowed);
}
