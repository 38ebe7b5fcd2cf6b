/*
 * evidence.h - what is known of pages from anything other than samples.
 *
 * Accessed bits tell how long a page has been idle, or how often it is found in use. A shim reports
 * temperatures. It knows its own objects, so a report overrides the accessed bits and stands until
 * it is withdrawn.
 *
 * All of this is packed into one byte for each page, which the evidence_*() functions decode.
 */
#pragma once

#include "policies/heat/heatmap.h"

/*
 * These functions change only chunks that already exist. The exception is a shim's report, which
 * may name pages that have not been surveyed yet.
 */
void heatmap_note_idle(struct heatmap *map, uint64_t page, uint64_t pages, unsigned idle_s);
/* Add the time between two readings of one clock to the pages' idle time. */
void heatmap_extend_idle(struct heatmap *map, uint64_t page, uint64_t pages, unsigned from_s,
			 unsigned to_s);
/*
 * Likewise, but `max_s` bounds how long they have been idle. If that is shorter than the interval,
 * they were used during it, and their idle time restarts at `max_s`.
 */
void heatmap_note_idle_at_most(struct heatmap *map, uint64_t page, uint64_t pages, unsigned from_s,
			       unsigned to_s, uint64_t max_s);
void heatmap_note_use(struct heatmap *map, uint64_t page, uint64_t pages, int temperature);
void heatmap_note_report(struct heatmap *map, uint64_t page, uint64_t pages, int temperature);
/* Withdraw the reports of this temperature and above. */
void heatmap_withdraw_reports(struct heatmap *map, int temperature);
/* Roughly the share of the resident pages that have a temperature from a shim. */
double heatmap_reported_share(const struct heatmap *map);

/* How long a page has been idle; 0 if it is in use or nothing is known. */
unsigned evidence_idle_s(uint8_t evidence);
bool evidence_is_reported_idle(uint8_t evidence);
int evidence_temperature(uint8_t evidence);
/* What heatmap_note_use() stores. */
uint8_t evidence_of_use(int temperature);
/*
 * Combine what two processes know of one page: the hotter wins, and it is idle only if both say so.
 */
uint8_t evidence_of_both(uint8_t a, uint8_t b);
