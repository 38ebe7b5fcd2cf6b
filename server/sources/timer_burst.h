/*
 * timer_burst.h - occasional bursts of closely spaced samples. They show how long a thread stays on
 * one cache line, and so how many samples are misses. See policies/dwell.h.
 */
#pragma once

#include "server/sources/source.h"
#include "server/sources/thread_set.h"

/* All zero is at rest. */
struct burst {
	struct thread_set *set; /* while it is booked, or under way */
	bool under_way;
	uint64_t period_ns; /* to go back to */
	int64_t due_ms;
	unsigned count;
};

/* Once a round. The burst, if one is due, begins when the round ends. */
void burst_schedule_if_due(struct burst *burst, struct thread_set *set);
/* Before its threads are closed. */
void burst_cancel(struct burst *burst);
/* `cost_ns` is that of an interrupt. */
void bursts_begin(struct loop *loop, uint64_t cost_ns);
