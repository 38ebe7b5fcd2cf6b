/* forecast.h - the slowdown that each amount of DRAM would bring, with a slow tier that is
 * imagined. */
#pragma once

#include "policies/slowdown.h"

struct forecast_terms {
	double scale;	/* from the slow tier that the curve was built for to the one imagined */
	double penalty; /* what that one adds to a miss, as a share of it */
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

void forecast_init(struct forecast *forecast, const struct curve *curve, const struct audit *audit,
		   const struct forecast_terms *terms);
/* With its costliest pages in DRAM. */
struct estimate forecast_slowdown(const struct forecast *forecast, uint64_t fast_pages);
/* The fewest fast pages with which the likely slowdown is within a budget. */
uint64_t forecast_pages_for(const struct forecast *forecast, double slowdown);
