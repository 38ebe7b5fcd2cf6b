/*
 * discovery.h - finding the processes that rules select, as they start, exec and change cgroup.
 *
 * A job searches procfs with a copy of the rules (search.h). The loop then applies the findings a
 * slice at a time. Only one discovery runs at once; a request meanwhile starts another afterwards.
 */
#pragma once

#include "server/store/store.h"
#include "server/workload/match.h"

struct workloads;

struct discovery {
	bool running, again;
	int64_t rest_until_ns, near_misses_due_ms;
	int64_t began_ms, forked_ms; /* when the last began; when a fork was last noticed */
	pid_t last_pid;
	uint64_t finished; /* the number completed */
	struct work_queue *queue;
};

void discovery_if_due(struct workloads *workloads);
/* Start one at once, for example because the rules have changed. */
void discovery_now(struct workloads *workloads);
/* Returns the value of `finished` at which the rules will have been tried on a new process. */
uint64_t discovery_for_newcomer(struct workloads *workloads);
