/* counters.h - one or two events that are counted together, and read as increments. */
#pragma once

#include <linux/perf_event.h>
#include <sys/types.h>

#include "server/sources/pmu/models.h"

enum {
	COUNTERS_FORMAT =
		PERF_FORMAT_GROUP | PERF_FORMAT_TOTAL_TIME_ENABLED | PERF_FORMAT_TOTAL_TIME_RUNNING
};

/* What read(2) gives in that format. */
struct reading {
	uint64_t events, enabled_ns, running_ns;
	uint64_t values[QUEUE_EVENTS];
};

/* All zero is closed. */
struct counters {
	int fds[QUEUE_EVENTS];
	unsigned count;
	struct reading last;
};

/* For a thread's user mode on any CPU, or with a thread of -1 for all that one CPU can see. */
int counters_open(struct counters *counters, const struct event *events, unsigned count,
		  pid_t thread, int cpu);
void counters_close(struct counters *counters);

/*
 * What was counted since the last reading, scaled up for the time that other events had the
 * hardware. False, with zeros, if the counters did not run.
 */
bool counters_read(struct counters *counters, double increments[QUEUE_EVENTS]);
/* The same, of any descriptor that is read in COUNTERS_FORMAT. */
bool reading_advance(struct reading *last, int fd, double increments[QUEUE_EVENTS]);

/* 0 if the queue was never active. */
double queue_mlp(const double increments[QUEUE_EVENTS]);
