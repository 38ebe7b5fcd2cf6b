/*
 * threshold.h - the controller that says how many idle windows make an object cold.
 *
 * If too much comes back from COLD, objects were demoted too early, and the threshold rises by one
 * window. Otherwise it falls by one, to save more. It thus hovers at the lowest value that meets
 * the target.
 */
#pragma once

#include <stdbool.h>

#include "common/macros.h"

/*
 * A lower start saves memory sooner, before there is any evidence of what comes back. A higher
 * maximum protects objects with longer cycles of use, but takes longer to come down from; it must
 * fit in WORD_IDLE.
 */
#define THRESHOLD_START 3
#define THRESHOLD_MIN 1
#define THRESHOLD_MAX 32

/* What comes back from COLD in a minute, measured in two ways. */
struct promotion_rates {
	double of_cold;	       /* bytes, as a share of those in COLD */
	double of_working_set; /* pages, as a share of all that were used in the window */
};

static inline double promotion_rate(uint64_t from_cold, uint64_t whole, double window_seconds)
{
	return whole ? (double)from_cold / whole * 60 / window_seconds : 0;
}

/* A target of zero sets no limit. */
static inline bool within_targets(struct promotion_rates rates, struct promotion_rates targets)
{
	return (!targets.of_cold || rates.of_cold <= targets.of_cold) &&
	       (!targets.of_working_set || rates.of_working_set <= targets.of_working_set);
}

/* An empty COLD is no evidence either way. */
static inline unsigned next_threshold(unsigned threshold, uint64_t cold_bytes, bool within_target)
{
	if (!cold_bytes)
		return threshold;
	return within_target ? MAX(threshold - 1, THRESHOLD_MIN)
			     : MIN(threshold + 1, THRESHOLD_MAX);
}
