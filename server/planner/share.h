/*
 * share.h - dividing the fast tier among spaces.
 *
 * The idea. Each space makes a claim, and the claims of one service form a group. A claim bids for
 * each level of its value curve, with the value times its class's weight. DRAM is then granted in
 * passes, each from what the earlier ones have left:
 * 1. Pages that cannot move.
 * 2. Reservations (fast-min), by priority.
 * 3. A small equal share for each service's working set, so that none starves.
 * 4. Working sets, by priority and then by weighted value.
 * 5. Whatever else repays its move, or is fast already, by weighted value alone.
 *
 * So priority decides whose working set fits, but one class's cold pages never displace another's
 * hot ones, unless they are reserved.
 *
 * Invariants: apart from pages that cannot move, no group gets more than its `max`. The limits add
 * up to no more than is held now plus the free room. A claim's reserve is at most its limit. The
 * code is pure, and sizes are in pages.
 */
#pragma once

#include "policies/value.h"

struct share_group {
	uint64_t min, max;
	/* Fast pages that are in none of its claims, but count against its limits. */
	uint64_t beyond_reach;
	unsigned priority;
	float weight;
	uint64_t held, charged; /* out: the fast pages that it has now, and is granted */
};

struct share_claim {
	const struct curve *curve;
	size_t group;
	uint64_t elsewhere; /* the part of its fixed pages that another claim counts */
	/*
	 * The pages that a slowdown budget calls for, no more and no fewer. UINT64_MAX without one.
	 */
	uint64_t target;
	float discount;		 /* the share of its value beyond the samples' that is ignored */
	uint64_t limit, reserve; /* out */
};

/* `room` is the free memory above the floor, negative when below it. */
void share_divide(struct share_claim *claims, size_t nr_claims, struct share_group *groups,
		  size_t nr_groups, int64_t room, const struct costs *costs);
