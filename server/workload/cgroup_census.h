/* cgroup_census.h - telling each service which cgroups are its own, as they come and go. */
#pragma once

#include "server/workload/ownership.h"

struct workloads;

struct cgroup_census {
	bool running, wanted;
	uint64_t begun; /* how many */
	int64_t finished_ns, cost_ns;
	charge_list charges, guarded; /* as in struct ownership_walk */
};

void cgroup_census_if_due(struct workloads *workloads);
/* The service whose own cgroup this is, or 0. */
uint64_t cgroup_census_owner(const struct cgroup_census *census, uint64_t inode);
/* Whether the cgroup has a protection or a swap limit, and none of the service's processes. */
bool cgroup_census_guards(const struct cgroup_census *census, uint64_t inode, uint64_t service_id);

/* Whether it matters which cgroup is charged for a page. */
static inline bool cgroup_census_needs_charges(const struct cgroup_census *census)
{
	return census->charges.count || census->guarded.count;
}
