/* threshold.h - the controller that says how many idle windows make an object cold. */
#pragma once

#include "common/macros.h"

#define THRESHOLD_START 3
#define THRESHOLD_MIN 1
#define THRESHOLD_MAX 32

/* The share of COLD that came back, per minute. */
static inline double promotion_rate(uint64_t used_bytes, uint64_t cold_bytes, double window_seconds)
{
	return cold_bytes ? (double)used_bytes / cold_bytes * 60 / window_seconds : 0;
}

/* An empty COLD is no evidence either way. */
static inline unsigned next_threshold(unsigned threshold, uint64_t cold_bytes, double rate,
				      double target)
{
	if (!cold_bytes)
		return threshold;
	return rate > target ? MIN(threshold + 1, THRESHOLD_MAX)
			     : MAX(threshold - 1, THRESHOLD_MIN);
}
