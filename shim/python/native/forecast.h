/*
 * forecast.h - predicts full garbage collections and notices heap growth, to find quiet times for
 * windows.
 *
 * Both touch memory that the program does not otherwise use, and so make it look hot. The next
 * collection is predicted in two ways, and the earlier prediction wins: by extrapolating the
 * collector's own counters, and by assuming that the last gap between collections repeats. A window
 * is shortened to fit just after a collection; later in the cycle it is better to wait for the
 * next.
 *
 * This code makes no system call and is handed the time, so tests can simulate any program.
 */
#pragma once

#include "support.h"

/* The state of the program at one moment. */
struct heap_state {
	int64_t now_ns;
	uint64_t heap_bytes;
	uint64_t full_collections;
	double gc_progress;	   /* allocation sets off a full collection once this reaches 1 */
	uint64_t unfrozen_objects; /* in the oldest generation; UINT64_MAX if none is frozen */
	uint64_t object_bytes;	   /* without buffers; UINT64_MAX before the first marking */
	bool collecting;	   /* perhaps in a full collection */
};

struct forecast {
	struct heap_state last;
	struct heap_state cycle_start; /* the first reading since the last collection */
	int64_t progressed_at_ns;      /* when gc_progress last rose towards 1 */
	uint64_t peak_bytes;
	int64_t growing_until_ns;
	int64_t collected_at_ns; /* when the last collection ended; 0 if the heap has since grown */
	int64_t quiet_at_ns;	 /* the last time that no collection was running */
	int64_t quiet_ns;	 /* the gap between the last two collections; 0 if unknown */
	bool ignores_collections; /* they touch too little of the heap to matter */
};

/* Returns true if a full collection has invalidated the accessed bits since the last call. */
bool forecast_update(struct forecast *forecast, struct heap_state heap, int64_t window_ns);

static inline bool forecast_is_growing(const struct forecast *forecast)
{
	return forecast->last.now_ns < forecast->growing_until_ns;
}

/* The length of a window that can open now, at most `wanted_ns`; 0 to wait for a collection. */
int64_t forecast_window_ns(const struct forecast *forecast, int64_t wanted_ns);
