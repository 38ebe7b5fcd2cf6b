/*
 * reclaim.h - choosing idle pages to demote or swap out by address, whatever the policy and however
 * much memory is free. Reclaim by cgroup is in reclaim_pace.h.
 */
#pragma once

#include "policies/policy.h"

/* Add up to `max_pages` fast pages that are known to have been idle for `idle_s`. */
void reclaim_demotions(const struct heatmap *map, unsigned idle_s, uint64_t max_pages,
		       move_list *moves);

struct page_out_terms {
	unsigned idle_s;
	uint64_t max_pages, max_fast, max_slow; /* pages in all, and out of each tier */
	/* The process has no watcher, so idle pages are found by paging a few out on trial. */
	bool probe;
};

/* Add pages to swap out. Notes in the map which chunks are being probed. */
void reclaim_page_outs(struct heatmap *map, struct page_out_terms terms, move_list *moves);

/* Add pages that are in swap. */
void reclaim_prefetches(const struct heatmap *map, uint64_t max_pages, move_list *moves);
