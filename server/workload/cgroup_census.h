/* cgroup_census.h - telling each service which cgroups are its own, as they come and go. */
#pragma once

#include "server/workload/ownership.h"

struct workloads;

struct cgroup_census {
	bool running, wanted;
	int64_t finished_ns, cost_ns;
	charge_list charges;
};

void cgroup_census_if_due(struct workloads *workloads);
/* The service whose own cgroup this is, or 0. */
uint64_t cgroup_census_owner(const struct cgroup_census *census, uint64_t inode);
