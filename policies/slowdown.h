/* slowdown.h - the least DRAM that holds a slowdown budget. */
#pragma once

#include "policies/value.h"

/*
 * The pages left in the slow tier are those that seem cheapest, and so more often under- than
 * overestimated. The samples that then land in them have no such bias, and correct the estimate.
 * All zero is a fresh audit.
 */
struct audit {
	double round_ns;	      /* lost in the slow tier, by this round's samples */
	double found_ns, expected_ns; /* both fade */
	double samples;
};

void audit_observe(struct audit *audit, const struct heatmap *map, const struct costs *costs,
		   const struct sample *samples, size_t count);
/* End a round, before any page moves. */
void audit_advance(struct audit *audit, const struct curve *curve, double seconds);
/* What to multiply the curve's slowdown by. */
double audit_correction(const struct audit *audit);

/*
 * How many fast pages the process should hold next. It works from the present placement rather
 * than an ideal one, so that the budget holds under any policy, and it leaves well enough alone.
 */
uint64_t slowdown_target(const struct curve *curve, const struct audit *audit, double budget);
