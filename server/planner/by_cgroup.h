/* by_cgroup.h - deciding how much the kernel is to reclaim from a service's own cgroups. */
#pragma once

#include "server/planner/by_address.h"

/* Takes from the supply. The order is empty if there is no new reading to go by. */
struct order plan_by_cgroup(struct service *service, struct service_plan *plan,
			    struct supply *supply);

/* UINT64_MAX for a service with no fast-min. */
uint64_t pages_above_min(const struct service *service);
/* Fast pages that no order by address can reach, and that therefore crowd out those that it can. */
uint64_t pages_beyond_reach(const struct service *service, const struct service_plan *plan);
