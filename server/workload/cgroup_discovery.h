/*
 * cgroup_discovery.h - keeping track of which cgroups are each service's own.
 *
 * It runs the walk of ownership.h as a job from time to time, and hands the result to the services.
 */
#pragma once

#include "server/workload/ownership.h"

struct workloads;

struct cgroup_discovery {
	bool running, wanted;
	uint64_t begun; /* the number of walks started */
	int64_t finished_ns, cost_ns;
	charge_list charges, guarded; /* as in struct ownership_walk */
};

void cgroup_discovery_if_due(struct workloads *workloads);
/* The service whose own cgroup this is, or 0. */
uint64_t cgroup_discovery_owner(const struct cgroup_discovery *discovery, uint64_t inode);
/* Whether the cgroup has a protection or a swap limit, and none of the service's processes. */
bool cgroup_discovery_guards(const struct cgroup_discovery *discovery, uint64_t inode,
			     uint64_t service_id);

/* Whether it matters which cgroup is charged for a page. */
static inline bool cgroup_discovery_needs_charges(const struct cgroup_discovery *discovery)
{
	return discovery->charges.count || discovery->guarded.count;
}
