/*
 * film.h - a process's heat map over time. The server keeps only the present map, so this
 * records it. Addresses are cut into bands that hold equal amounts of memory, which closes up
 * the holes that make up most of an address space.
 */
#pragma once

#include "cli/command.h"
#include "common/vec.h"

struct film_frame {
	int64_t time_unix_ms;
	Tierd__V1__Heatmap *map;
};

struct film_cell {
	double stall; /* seconds a second */
	double fast_bytes, slow_bytes, swap_bytes;
};

struct film {
	uint32_t pid; /* all else starts as zero */
	VEC(struct film_frame) frames;
	struct error failure; /* why it ended early; empty if it did not */

	size_t nr_bands;
	uint64_t *edges;	 /* band i lies from edges[i] to edges[i + 1] */
	struct film_cell *cells; /* frame by frame */
	double most_stall;
};

/* Records them all together, in at most `most_frames` frames. An interrupt ends it early. */
void film_record(struct invocation *invocation, struct film *films, size_t count, double seconds,
		 unsigned most_frames);
/* Fills in the bands. There are none if the process had no memory. */
void film_divide(struct film *film, size_t most_bands);
void film_free(struct film *film);

static inline struct film_cell *film_cell(const struct film *film, size_t frame, size_t band)
{
	return &film->cells[frame * film->nr_bands + band];
}

/* From 0 to 1, by the square root so that lukewarm memory still shows. */
double film_heat(const struct film *film, const struct film_cell *cell);
/* Where most of it is; TIER_UNSPECIFIED if it is empty. */
Tierd__V1__Tier film_tier(const struct film_cell *cell);
