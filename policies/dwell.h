/*
 * dwell.h - an upper bound on the share of the time at loads that is spent on misses.
 *
 * A timer cannot tell a miss from a hit. But suppose that a burst of closely spaced samples finds a
 * thread again and again within a few kilobytes. It can have missed each cache line there only
 * once, so its misses cost at most lines x latency, however long it stayed. The rest of the time
 * went to hits, which a slow tier would not lengthen.
 */
#pragma once

#include "policies/value.h"

enum {
	/* A longer burst sees longer stays, and costs more interrupts. */
	BURST_SAMPLES = 32,
	REMEMBERED_VISITS = 64
};

/* All zero is the initial state, which takes every load for a miss. */
struct dwell {
	struct dwell_tally {
		double samples, missed; /* both fade */
	} anywhere, slow;
	uint64_t visits[REMEMBERED_VISITS]; /* a ring of the addresses lately stayed at */
	unsigned next_visit;
};

/* Take in up to BURST_SAMPLES consecutive samples of one thread. They are sorted in place. */
void dwell_observe(struct dwell *dwell, const struct heatmap *map, const struct costs *costs,
		   struct sample *burst, size_t count);

/* The most that misses can account for of the time at loads: overall, and in the slow tier. */
double dwell_miss_share(const struct dwell *dwell);
double dwell_slow_miss_share(const struct dwell *dwell);
