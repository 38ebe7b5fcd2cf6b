/* survey_merge.h - what the surveys of private and of shared pages have in common. */
#pragma once

#include "server/workload/locate.h"
#include "server/workload/process.h"

/* A slice ends at whichever comes first, so that the service's other jobs get their turn. */
enum {
	SURVEY_SLICE_CHUNKS = 2048,
	SURVEY_SLICE_MS = 100
};

/* How long a space rests after a pass: at the least, and while nothing is known to have changed. */
int64_t survey_least_rest_ns(const struct space *space);
int64_t survey_routine_rest_ns(int64_t cost_ns);

/*
 * Call after the first pass over pages that this process uses. An earlier server may have promoted
 * them, so all its fast pages are taken to be ours to give back (planner/relief.h).
 */
void survey_take_over(struct space *space, const struct process *user);

/* The service whose own cgroup is charged for the chunk, or 0. */
uint64_t service_charged_for(const struct service *service, const struct located_chunk *found);
/* Returns whether the states changed. `kind` is CHUNK_OF_FILE or 0. */
bool survey_merge(struct space *space, struct located_chunk *found, uint8_t kind);
