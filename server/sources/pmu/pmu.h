/* pmu.h - the source that samples loads in hardware. A machine has at most one. */
#pragma once

#include "server/sources/pmu/trial.h"
#include "server/sources/source.h"

struct pmu {
	const char *name; /* NULL while none runs */
	struct pmu_setup setup;
	double ghz;
	struct cha cha; /* open only while there is a slow tier */
	struct trial trial;
	int64_t trial_ms;
	uint64_t lost, throttled; /* of all processes, since the start */
};

extern struct pmu pmu;

/* Run the self-test again. False if the events do not work. */
bool pmu_prove(const struct source_context *context, struct error *detail);

/* The operations that `pebs` and `ibs` share. */
void *pmu_attach(struct process *process, struct error *reason);
void pmu_detach(void *state);
bool pmu_poll(void *state, struct error *reason);
