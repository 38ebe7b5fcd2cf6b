/* capacity.h - how much more each tier can take. Sizes are in bytes. */
#pragma once

#include "server/planner/planner.h"

/* As in the API's TierCapacity. All zero for a tier that the host lacks. */
struct tier_capacity {
	uint64_t capacity, reserved, used, available, committed, reclaimable, headroom;
};

/* Once a round, for every service. */
void capacity_review(const struct planner *planner, struct service *service, double seconds);
void capacity_measure(const struct planner *planner, struct tier_capacity tiers[PLACES]);

/* Whether another assignment with the same selector overrides this one entirely. */
bool assignment_is_shadowed(const struct workloads *workloads, const struct assignment *assignment);
/* The sum of all fast-min, which stops at UINT64_MAX. */
uint64_t reserved_bytes(const struct workloads *workloads);
uint64_t add_reservation(uint64_t sum, const struct limits *limits);
