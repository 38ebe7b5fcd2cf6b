/* timer_event.h - a CPU-time clock that samples one thread's user registers. */
#pragma once

#include "common/error.h"
#include "server/host/perf_ring.h"
#include "server/host/roots.h"
#include "server/sources/operand.h"

int timer_event_open(struct perf_ring *ring, pid_t thread, uint64_t period_ns);
/* NULL if the sample has no registers. */
const struct interrupt *timer_event_interrupt(const void *body, size_t size);

/* Samples this thread for a moment, to find how long one interrupt holds a program up. */
bool timer_event_cost(uint64_t *cost_ns, struct error *error);
/* Whether sampling finds a page that this thread is reading. */
bool timer_event_works(struct roots roots, struct error *error);

/* The same for a cgroup on one CPU. Its samples also say whose they are. */
int timer_event_open_cgroup(struct perf_ring *ring, int cgroup, int cpu, uint64_t period_ns);
const struct interrupt *timer_event_cgroup_interrupt(const void *body, size_t size, pid_t *pid);
