/*
 * touches.h - combining scans of accessed bits with samples, for hot pages that are scattered.
 *
 * Samples are too few to rank pages that are hot one here and one there. A scan of accessed bits
 * sees every page, but cannot say what a touch costs, nor rank the pages that are always touched.
 * So the share of scans that found a page touched gives its rate, and the samples that land on all
 * such pages together give one price for a touch. A page's stall time is its rate times that price.
 */
#pragma once

#include "policies/heat/heatmap.h"

enum touch {
	TOUCH_UNKNOWN,
	TOUCH_NONE,
	TOUCH_SEEN
};

/* Record what one scan found for each page of the chunk that starts at page `first`. */
void heatmap_note_touches(struct heatmap *map, uint64_t first, const uint8_t touches[CHUNK_PAGES]);
/* Whether the map's samples are spread so thinly that scans would help. */
bool heatmap_wants_touches(const struct heatmap *map, bool has_budget);
/*
 * Call once a round. `slowness` is the slow tier's latency over DRAM's. Scans that were taken while
 * the samples were sparse are ignored once the samples are dense enough.
 */
void heatmap_weigh_touches(struct heatmap *map, double slowness, bool has_budget);

/* For the heat map's own use. */
void touches_observe(struct heatmap *map, const struct chunk *chunk, const struct sample *sample);
void touches_pass_time(struct heatmap *map, double seconds);
/* Correct a run's estimate by the scans. `sampled` says that samples fell on this very piece. */
void touches_refine(const struct heatmap *map, const struct chunk *chunk, unsigned page,
		    bool sampled, struct run *run);
