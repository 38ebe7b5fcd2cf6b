/*
 * observer.h - how the layers above learn of changes, and where they keep their own state.
 *
 * workload/ may not include sources, the planner or the API. Each of those registers an observer
 * instead, and gets a private slot in every space and service.
 */
#pragma once

#include "policies/heat/heatmap.h"

struct outcome;
struct process;
struct service;

enum {
	MAX_OBSERVERS = 6
};

/* Embedded in whatever observes. Every callback may be NULL, and runs on the loop's thread. */
struct observer {
	/* It is newly managed, or its class or limits may have changed. */
	void (*process_settled)(struct observer *observer, struct process *process);
	/* It is about to be let go. */
	void (*process_released)(struct observer *observer, struct process *process);
	void (*service_ended)(struct observer *observer, struct service *service);
	/* Rules have been matched against the host's processes. */
	void (*discovery_finished)(struct observer *observer);
	void (*samples_taken)(struct observer *observer, struct process *process,
			      const struct sample *samples, size_t count);
	void (*pages_placed)(struct observer *observer, struct process *process,
			     const struct outcome *outcome);

	unsigned slot; /* given by workloads_observe() */
};

/* A pointer for each observer, which that observer alone sets, reads and frees. */
struct observer_slots {
	void *state[MAX_OBSERVERS];
};

#define observer_state(observer, slots) ((slots)->state[(observer)->slot])
