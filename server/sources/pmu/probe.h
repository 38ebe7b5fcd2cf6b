/*
 * probe.h - the events of one thread. They follow it from CPU to CPU, so CPUs may come and go, and
 * threads that nobody asked about are never interrupted.
 */
#pragma once

#include "server/host/perf_ring.h"
#include "server/sources/pmu/counters.h"
#include "server/sources/pmu/setup.h"
#include "server/sources/pmu/window.h"

struct probe {
	struct perf_event_attr attributes;
	struct perf_ring ring; /* readable after each window's worth of samples */
	struct counters leader, misses, queue;
	int queue_refusal; /* the probe works without those counters */
};

/* Thread 0 is the caller. */
int probe_open(struct probe *probe, const struct pmu_setup *setup, pid_t thread, uint64_t period);
void probe_close(struct probe *probe);
void probe_set_period(struct probe *probe, uint64_t period);

/* Refills the window. Misses wait for a window that has a load to charge them to. */
void probe_read(struct probe *probe, struct window *window);
