#include "policies/slowdown.h"

#include <math.h>

/* Shares of the budget. Noise moves the fewest pages if it is only kept between these. */
#define LOW 0.92
#define HIGH 0.98
/* Pages this cheap are given up even within that band. */
#define NEGLIGIBLE 0.002

enum {
	AUDIT_HALF_LIFE_S = 15,
	TRUSTED_SAMPLES = 100, /* with this many, the audit and the curve count equally */
	MOST_CORRECTION = 4,
};

void audit_observe(struct audit *audit, const struct heatmap *map, const struct costs *costs,
		   const struct sample *samples, size_t count)
{
	for (const struct sample *sample = samples; sample < samples + count; sample++) {
		if ((heatmap_state(map, sample->address >> PAGE_SHIFT) & PLACE_MASK) != PLACE_SLOW)
			continue;
		audit->round_ns += sample->stall_ns * (1 - costs->fast_ns / costs->slow_ns);
		audit->samples++;
	}
}

void audit_advance(struct audit *audit, const struct curve *curve, double seconds)
{
	double fade = exp2(-seconds / AUDIT_HALF_LIFE_S);

	audit->found_ns = (audit->found_ns + audit->round_ns) * fade;
	audit->expected_ns = (audit->expected_ns + curve->slow_value * seconds) * fade;
	audit->samples *= fade;
	audit->round_ns = 0;
}

double audit_correction(const struct audit *audit)
{
	if (audit->expected_ns <= 0)
		return 1;

	double ratio =
		CLAMP(audit->found_ns / audit->expected_ns, 1.0 / MOST_CORRECTION, MOST_CORRECTION);

	return 1 + (ratio - 1) * audit->samples / (audit->samples + TRUSTED_SAMPLES);
}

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

uint64_t slowdown_target(const struct curve *curve, const struct audit *audit, double budget)
{
	double allowed = budget * curve->ideal_ns / audit_correction(audit),
	       used = curve->slow_value / allowed;
	uint64_t held = curve->fixed_fast;

	for (int level = 0; level < LEVELS; level++)
		held += curve->levels[level].fast;
	if (used > HIGH)
		return held + pages_worth(curve, PLACE_SLOW, (used - HIGH) * allowed);
	return held -
	       pages_worth(curve, PLACE_FAST,
			   (fmax(LOW - used, 0) + (used < (LOW + HIGH) / 2 ? NEGLIGIBLE : 0)) *
				   allowed);
}
