/* setup.h - which events to open, by the processor, sysfs and the [pmu] section. */
#pragma once

#include <linux/perf_event.h>

#include "server/config/config.h"
#include "server/host/roots.h"
#include "server/sources/pmu/models.h"

#define PMU_DEVICES "bus/event_source/devices"

/* Events that are not to be opened have the origin EVENT_NONE. */
struct pmu_setup {
	const char *processor;
	struct event load;   /* the one that is sampled */
	struct event leader; /* of a group that `load` must be in */
	struct event miss;   /* none if a second instance of `load` counts them */
	struct event queue[QUEUE_EVENTS];
	struct cha_target targets[CHA_TARGETS]; /* unused ones are zero */
	bool ibs;
	bool describes_loads; /* samples say what served them, and how long it took */
	uint64_t min_period;
	char cpus[128]; /* on a hybrid processor, the list of those that have the events */
};

bool pmu_setup_pebs(struct pmu_setup *setup, struct roots roots, const struct config *config,
		    struct error *error);
/* Before Zen 4, IBS cannot single out misses, and is used only if it is `forced` on. */
bool pmu_setup_ibs(struct pmu_setup *setup, struct roots roots, const struct config *config,
		   bool forced, struct error *error);

/* The nearest period that the event can take. */
uint64_t pmu_period(const struct pmu_setup *setup, double wanted);
struct perf_event_attr pmu_sampling_attributes(const struct pmu_setup *setup, uint64_t period);
/* About what one sample takes in the ring. */
unsigned pmu_sample_bytes(const struct pmu_setup *setup);
