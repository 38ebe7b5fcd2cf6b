/* census.h - finding the processes that rules select, as they come, exec and change cgroup. */
#pragma once

#include "server/store/store.h"
#include "server/workload/match.h"

struct daemon;

struct census {
	bool running, again;
	int64_t rest_until_ns;
	uint64_t finished; /* how many */
};

/* What the opt-in Kubernetes rule gives a pod. */
struct stored_assignment pod_rule(const struct config *config, const struct pod *pod);

void census_if_due(struct daemon *daemon);
/* The rules have changed. */
void census_now(struct daemon *daemon);
/* Returns the value of `finished` at which the rules will have been tried on a new process. */
uint64_t census_for_newcomer(struct daemon *daemon);
