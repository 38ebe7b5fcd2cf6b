/* models.h - the processors whose events we know. */
#pragma once

#include "server/sources/pmu/event.h"

/* MLP is a queue's occupancy, summed over cycles, divided by the cycles in which it was active. */
enum {
	OCCUPANCY,
	ACTIVE,
	QUEUE_EVENTS
};

enum {
	CHA_TARGETS = 2
};

struct named_event {
	const char *name; /* libpfm4's */
	uint64_t config;
};

/* Demand reads that the CHA has sent to one kind of memory. */
struct cha_target {
	uint64_t configs[QUEUE_EVENTS], config1;
};

struct cpu_model {
	const char *name;
	const char *libpfm_name;
	bool intel;
	struct named_event miss;	  /* loads that went to memory */
	const struct named_event *queue;  /* the core's QUEUE_EVENTS, or NULL */
	const struct cha_target *targets; /* CHA_TARGETS of them, or NULL */
};

/* By the text of /proc/cpuinfo, which may be NULL. Returns NULL for any other processor. */
const struct cpu_model *cpu_model_find(const char *cpuinfo);

/* From libpfm4 if it knows the event on this processor, and otherwise from the table. */
struct event cpu_model_event(const struct cpu_model *model, const struct named_event *named);
