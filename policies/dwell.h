/*
 * dwell.h - how much of the time at loads can have been spent on misses.
 *
 * A timer cannot tell a miss from a hit. But a thread that a burst of samples finds again and again
 * within a few kilobytes can have missed each cache line there only once, however long it stayed.
 */
#pragma once

#include "policies/value.h"

enum {
	BURST_SAMPLES = 32,
	REMEMBERED_VISITS = 64
};

/* All zero knows nothing, and takes every load for a miss. */
struct dwell {
	struct dwell_tally {
		double samples, missed; /* both fade */
	} anywhere, slow;
	uint64_t visits[REMEMBERED_VISITS];
	unsigned next_visit;
};

/* Up to BURST_SAMPLES that one thread gave in a row, which it sorts. */
void dwell_observe(struct dwell *dwell, const struct heatmap *map, const struct costs *costs,
		   struct sample *burst, size_t count);

/* The most that misses can account for, of the time at loads: all over, and in the slow tier. */
double dwell_miss_share(const struct dwell *dwell);
double dwell_slow_miss_share(const struct dwell *dwell);
