/*
 * trial.h - proving the PMU events. They are opened on the calling thread, which then makes a
 * known number of cache misses: first in a pointer chase, and then as independent loads.
 */
#pragma once

#include "server/sources/pmu/cha.h"

/* What one way of reading the memory gave. */
struct trial_phase {
	double core_mlp; /* 0 if the counters did not count */
	double cha[QUEUE_EVENTS];
};

struct trial {
	uint64_t loads_made;
	uint64_t samples, hits; /* the latter name the memory that was read */
	uint64_t lost, throttled;
	double misses;
	int queue_refusal;
	int cpu; /* on which it began */
	struct trial_phase chase, gather;
};

/* Takes some tens of milliseconds. The memory comes from `node` if it can; -1 for any. */
int trial_run(struct trial *trial, const struct pmu_setup *setup, struct cha *cha, int node);
