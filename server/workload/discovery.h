/* discovery.h - finding the processes that rules select, as they come, exec and change cgroup. */
#pragma once

#include "server/store/store.h"
#include "server/workload/match.h"

struct workloads;

struct discovery {
	bool running, again;
	int64_t rest_until_ns, near_misses_due_ms;
	int64_t began_ms, forked_ms; /* the last discovery, and the host's last process */
	pid_t last_pid;
	uint64_t finished; /* how many */
	struct work_queue *queue;
};

void discovery_if_due(struct workloads *workloads);
/* The rules have changed. */
void discovery_now(struct workloads *workloads);
/* Returns the value of `finished` at which the rules will have been tried on a new process. */
uint64_t discovery_for_newcomer(struct workloads *workloads);
