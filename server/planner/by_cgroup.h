/* by_cgroup.h - deciding how much the kernel is to reclaim from a service's own cgroups. */
#pragma once

#include "server/planner/by_address.h"

/* Takes what it orders from the supply. The order is empty without a new reading of the cgroups. */
struct order plan_by_cgroup(struct service *service, struct service_plan *plan,
			    struct supply *supply);

/* The fast pages that a service holds beyond its fast-min; UINT64_MAX if it has none. */
uint64_t pages_above_min(const struct service *service);
/*
 * Fast pages that no order by address can reach, such as unmapped page cache. They count against
 * the service's limit, and so crowd out the pages that can move.
 */
uint64_t pages_beyond_reach(const struct service *service, const struct service_plan *plan);
