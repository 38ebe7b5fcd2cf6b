/*
 * forecast.h - predicting the slowdown for each amount of DRAM, given a hypothetical slow tier.
 *
 * This serves `tierctl advise`. It reads the slowdown off the value curve, and corrects for cache
 * hits among the samples, for time without an address and for sampling noise.
 */
#pragma once

#include "policies/slowdown.h"

struct forecast_terms {
	double scale;	    /* from the curve's slow tier to the hypothetical one */
	double penalty;	    /* what that tier adds to a miss, as a share of it */
	double cache_pages; /* of the last level */
	double samples;	    /* that the curve rests on */
};

struct forecast {
	/* With the whole cache, and with only a part of it. */
	struct curve likely, worst;
	struct estimate factors; /* of those curves' slowdowns */
	double per_sample;	 /* the slowdown that one sample stands for */
	double unexplained;	 /* the most that time without an address adds, with no DRAM */
};

/* `audit` says how far the curve's samples can be trusted. */
void forecast_init(struct forecast *forecast, const struct curve *curve, const struct audit *audit,
		   const struct forecast_terms *terms);
/* The slowdown if the `fast_pages` costliest pages were in DRAM. */
struct estimate forecast_slowdown(const struct forecast *forecast, uint64_t fast_pages);
/* The fewest fast pages with which the likely slowdown is within a budget. */
uint64_t forecast_pages_for(const struct forecast *forecast, double slowdown);
