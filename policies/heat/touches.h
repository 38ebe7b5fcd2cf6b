/*
 * touches.h - how often each page is found touched, which joins accessed bits to the samples.
 *
 * Samples are too few to rank pages that are hot one here and one there. Accessed bits see every
 * page, but cannot say what a touch costs, nor rank the pages that are always touched. So the bits
 * give the rate of the colder pages, and the samples that land on all of those give one price.
 */
#pragma once

#include "policies/heat/heatmap.h"

enum touch {
	TOUCH_UNKNOWN,
	TOUCH_NONE,
	TOUCH_SEEN
};

/* What one look at the accessed bits found, for each page of the chunk at `first`. */
void heatmap_note_touches(struct heatmap *map, uint64_t first, const uint8_t touches[CHUNK_PAGES]);
/* Whether its samples are spread so thinly that the bits would help. */
bool heatmap_wants_touches(const struct heatmap *map, bool has_budget);
/*
 * Once a round. `slowness` is the slow tier's latency over DRAM's. Looks that were taken while the
 * samples were thin are set aside once the samples say more.
 */
void heatmap_weigh_touches(struct heatmap *map, double slowness, bool has_budget);

/* For the heat map's own use. */
void touches_observe(struct heatmap *map, const struct chunk *chunk, const struct sample *sample);
void touches_pass_time(struct heatmap *map, double seconds);
/* `sampled` says that samples fell on this very piece. */
void touches_refine(const struct heatmap *map, const struct chunk *chunk, unsigned page,
		    bool sampled, struct run *run);
