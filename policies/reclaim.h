/* reclaim.h - giving up DRAM that is not being used, whatever the policy and the free memory. */
#pragma once

#include "policies/policy.h"

/* Add up to `most` fast pages that are known to have been idle for this long. */
void reclaim_demotions(const struct heatmap *map, unsigned idle_s, uint64_t most, move_list *moves);

struct page_out_terms {
	unsigned idle_s;
	uint64_t most, most_fast, most_slow; /* pages in all, and out of each tier */
	/* Nothing watches this process for idleness, so it has to be found out by trying. */
	bool probe;
};

/* Add pages to swap out. Notes in the map which chunks are being probed. */
void reclaim_page_outs(struct heatmap *map, struct page_out_terms terms, move_list *moves);

/* Add pages that are in swap. */
void reclaim_prefetches(const struct heatmap *map, uint64_t most, move_list *moves);
