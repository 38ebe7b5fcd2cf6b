/*
 * window.h - turning a stretch of one thread's sampled loads into stall time.
 *
 * This is PACT's model: the window's stall is K x misses / MLP, where K is the tier's latency, and
 * its samples share it. A sample that knows its own latency or MLP uses that instead. Where the
 * thread's cycles with a miss outstanding are counted, those are the stall, and need no K.
 */
#pragma once

#include <linux/perf_event.h>

#include "policies/value.h"

/* A load that went to memory. What its sample does not say is zero. */
struct load {
	uint64_t address;
	uint32_t latency_cycles, mlp;
};

struct window {
	VEC(struct load) loads;
	uint64_t samples; /* also those that were no such load */
	double misses;
	double mlp;	       /* 0 if it is not known */
	double waiting_cycles; /* in which the thread had a miss outstanding; likewise */
};

typedef VEC(struct sample) sample_list;

/* Takes one record of this event. Only IBS's are expected to hold raw data. */
void window_add(struct window *window, const struct perf_event_attr *event, const void *body,
		size_t size);
/* Appends a sample for each load. The map tells which tier served it. */
void window_weigh(const struct window *window, const struct heatmap *map, const struct costs *costs,
		  double ghz, sample_list *samples);
