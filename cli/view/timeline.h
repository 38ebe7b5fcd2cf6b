/*
 * timeline.h - a process's heat map over time, as a grid of frames and bands.
 *
 * Bands are ranges of addresses that hold about equal amounts of memory, which closes up the holes
 * that make up most of an address space. A mapping that is large or hot has bands to itself, so
 * that its name labels exactly its own rows.
 */
#pragma once

#include "cli/view/mappings.h"
#include "common/error.h"

struct timeline_frame {
	int64_t time_unix_ms;
	Tierd__V1__Heatmap *map;
};

struct timeline_band {
	uint64_t start, end;
	char *name; /* of its mapping */
};

struct timeline_cell {
	double stall; /* seconds a second */
	double fast_bytes, slow_bytes, swap_bytes;
};

struct timeline {
	uint32_t pid; /* all else starts as zero */
	VEC(struct timeline_frame) frames;
	named_ranges mappings;
	struct error failure; /* why it ended early; empty if it did not */

	VEC(struct timeline_band) bands; /* by rising address, without gaps */
	struct timeline_cell *cells;	 /* frame by frame */
	double max_stall;		 /* of any cell; 0 if it is negligible */
};

/* Fills in the bands and cells. There are none if the process had no memory. */
void timeline_divide(struct timeline *timeline, size_t max_bands);
void timeline_free(struct timeline *timeline);
/* Why it has no bands. */
const char *timeline_failure(const struct timeline *timeline);
/* The one whose process waited longer for memory, or else the first, which may be NULL. */
struct timeline *busier_timeline(struct timeline *first, struct timeline *second);

static inline struct timeline_cell *timeline_cell(const struct timeline *timeline, size_t frame,
						  size_t band)
{
	return &timeline->cells[frame * timeline->bands.count + band];
}

/* From 0 to 1, by the square root so that lukewarm memory still shows. */
double timeline_heat(const struct timeline *timeline, size_t frame, size_t band);
/* Where most of the band is in the last frame; TIER_UNSPECIFIED if it is empty. */
Tierd__V1__Tier timeline_tier(const struct timeline *timeline, size_t band);
/* Whether the band's name differs from that of the band before. */
bool timeline_starts_mapping(const struct timeline *timeline, size_t band);
