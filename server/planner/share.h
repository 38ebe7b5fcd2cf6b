/*
 * share.h - dividing the fast tier among spaces, in a group for each service. Pure; sizes are in
 * pages.
 *
 * In turn: pages that cannot move; reservations, by priority; a small equal share, so that nothing
 * starves; working sets, by priority and then by weighted value; and the rest by weighted value.
 */
#pragma once

#include "policies/value.h"

struct share_group {
	uint64_t min, max;
	uint64_t beyond_reach; /* fast pages that are in none of its claims, and count all the same
				*/
	unsigned priority;
	float weight;
	uint64_t held, charged; /* out */
};

struct share_claim {
	const struct curve *curve;
	size_t group;
	uint64_t elsewhere; /* the part of its fixed pages that another claim counts */
	/* From a slowdown budget: it wants just this many. UINT64_MAX if it has none. */
	uint64_t target;
	float doubt; /* the share of its value beyond what samples show that is not believed */
	uint64_t limit, reserve; /* out */
};

/* `room` is the free memory above the floor, negative when below it. */
void share_divide(struct share_claim *claims, size_t nr_claims, struct share_group *groups,
		  size_t nr_groups, int64_t room, const struct costs *costs);
