/*
 * evidence.h - what is known of pages other than by samples.
 *
 * Accessed bits tell how long a page has been idle, or how often it is found in use. A shim
 * gives temperatures, and its word stands until it is withdrawn, as it knows its own objects.
 */
#pragma once

#include "policies/heat/heatmap.h"

/* Each covers the chunks that exist, except that a shim may speak of pages not yet surveyed. */
void heatmap_note_idle(struct heatmap *map, uint64_t page, uint64_t pages, unsigned idle_s);
/* The pages were also idle between these two readings of a clock. */
void heatmap_extend_idle(struct heatmap *map, uint64_t page, uint64_t pages, unsigned from_s,
			 unsigned to_s);
/* Likewise, but if they have been idle for no more than `most_s`, that starts the count afresh. */
void heatmap_note_idle_at_most(struct heatmap *map, uint64_t page, uint64_t pages, unsigned from_s,
			       unsigned to_s, uint64_t most_s);
void heatmap_note_use(struct heatmap *map, uint64_t page, uint64_t pages, int temperature);
void heatmap_note_report(struct heatmap *map, uint64_t page, uint64_t pages, int temperature);
/* Those of this temperature and above. */
void heatmap_withdraw_reports(struct heatmap *map, int temperature);
/* Roughly the share of the resident pages that have a temperature from a shim. */
double heatmap_reported_share(const struct heatmap *map);

unsigned evidence_idle_s(uint8_t evidence);
int evidence_temperature(uint8_t evidence);
/* What heatmap_note_use() stores. */
uint8_t evidence_of_use(int temperature);
/* Of a page that two processes map: the hotter, and idle only if both say so. */
uint8_t evidence_of_both(uint8_t a, uint8_t b);
