#include "policies/forecast.h"

#include <math.h>

#include "policies/cache_model.h"

/*
 * These set the width of a forecast's range, so looser ones hold the truth more often and say less.
 * They are allowances for the model, not measured errors; see docs/analysis.md.
 *
 * A PMU's figure is good to COUNTER_ERROR, and a timer's may be as low as TIMER_LOW times itself.
 * At worst the program has only WORST_CACHE_SHARE of the cache, and misses WORST_MISS_FACTOR times
 * as often as bursts suggest.
 */
#define COUNTER_ERROR 0.25
#define TIMER_LOW 0.3
#define WORST_CACHE_SHARE 0.25
#define WORST_MISS_FACTOR 3.0
/*
 * Time without an address is taken to stall this fraction as often as the rest. That may raise the
 * forecast by at most the factor below.
 */
#define UNEXPLAINED_LIKENESS 0.5
#define MAX_UNEXPLAINED_FACTOR 2.0

enum {
	DEVIATIONS = 2
};

static uint64_t pages_of(const struct curve *curve)
{
	uint64_t pages = curve->fixed_fast;

	for (int level = 0; level < LEVELS; level++)
		pages += curve->levels[level].fast + curve->levels[level].slow;
	return pages;
}

static void allow_for_timer(struct forecast *forecast, const struct audit *audit,
			    const struct forecast_terms *terms)
{
	double misses = dwell_miss_share(&audit->dwell),
	       unexplained = audit_unaddressed_share(audit);
	double factor = fmin(1 + UNEXPLAINED_LIKENESS * unexplained / fmax(1 - unexplained, 1e-9),
			     MAX_UNEXPLAINED_FACTOR);

	curve_discount_hits(&forecast->likely, terms->cache_pages);
	curve_discount_hits(&forecast->worst, WORST_CACHE_SHARE * terms->cache_pages);
	forecast->factors = (struct estimate){ misses * factor, misses * misses * TIMER_LOW,
					       fmin(WORST_MISS_FACTOR * misses, 1) };
}

void forecast_init(struct forecast *forecast, const struct curve *curve, const struct audit *audit,
		   const struct forecast_terms *terms)
{
	forecast->likely = forecast->worst = *curve;
	forecast->factors = estimate_within(1, 1 - COUNTER_ERROR, 1 + COUNTER_ERROR);
	forecast->per_sample =
		terms->scale * curve_slowdown_with(curve, 0) / fmax(terms->samples, 1);
	forecast->unexplained =
		terms->penalty * audit_unaddressed_share(audit) * curve->busy_ns / curve->ideal_ns *
		stall_share_of_even_reads(pages_of(curve), WORST_CACHE_SHARE * terms->cache_pages);
	if (!audit->counts_misses)
		allow_for_timer(forecast, audit, terms);
	forecast->factors = estimate_times(forecast->factors, terms->scale);
}

struct estimate forecast_slowdown(const struct forecast *forecast, uint64_t fast_pages)
{
	const struct estimate *factors = &forecast->factors;
	uint64_t pages = pages_of(&forecast->likely);
	double likely = curve_slowdown_with(&forecast->likely, fast_pages);
	double value = factors->value * likely;
	double noise = DEVIATIONS * sqrt(value * forecast->per_sample);
	/* Pages that drew no sample may still have a rate worth a few. */
	double unseen = fast_pages < pages ? DEVIATIONS * DEVIATIONS * forecast->per_sample : 0;
	double worst = factors->high * curve_slowdown_with(&forecast->worst, fast_pages) +
		       forecast->unexplained * subtract_or_zero(pages, fast_pages) / MAX(pages, 1);

	return (struct estimate){ value, fmax(factors->low * likely - noise, 0),
				  fmax(worst, value) + noise + unseen };
}

uint64_t forecast_pages_for(const struct forecast *forecast, double slowdown)
{
	return curve_pages_for(&forecast->likely, slowdown / forecast->factors.value);
}
