/*
 * savings.h - how much DRAM the suggested class would free of a service's cold memory.
 *
 * This predicts what the planner and the movers do, by the table in docs/services.md. Cache is
 * dropped, other memory is swapped, and what swap cannot take goes to the slow node.
 */
#pragma once

#include "server/analysis/scan/verdict.h"

#define SUGGESTED_CLASS "background"

/* What the host and that class allow. Sizes are in bytes, and services use the room up in turn. */
struct tier_supply {
	bool drops_cache, swaps, swaps_by_cgroup, demotes;
	bool compresses;  /* swap is zram or zswap */
	bool has_watcher; /* some source can find idle pages by address */
	bool caller_is_admin;
	const char *no_swap; /* why `swaps` is false */
	uint64_t swap_room, slow_room;
};

struct tier_supply tier_supply_of(const struct api *api, const struct caller *caller);

/* Bytes of DRAM, by where the pages would go. */
struct savings {
	uint64_t dropped, swapped, demoted;
	uint64_t fast_max; /* a limit that the assignment needs; 0 if none */
};

/* Says in `notes` why cold memory would stay. All zero if too little would go. */
struct savings savings_for(const struct scanned_service *service, const struct verdict *verdict,
			   struct tier_supply *supply, struct sentences *notes);

static inline uint64_t savings_sum(const struct savings *savings)
{
	return savings->dropped + savings->swapped + savings->demoted;
}
