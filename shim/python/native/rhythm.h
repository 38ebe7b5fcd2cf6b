/*
 * rhythm.h - follows the heap's growth and its full collections, to find quiet times for windows.
 * Either touches memory that the program does not otherwise use.
 */
#pragma once

#include "support.h"

/* The state of the program at one moment. */
struct pulse {
	int64_t now_ns;
	uint64_t heap_bytes;
	uint64_t full_collections;
	double ripeness;	   /* allocation sets off a full collection once this reaches 1 */
	uint64_t unfrozen_objects; /* in the oldest generation; UINT64_MAX if none is frozen */
	uint64_t object_bytes;	   /* without buffers; UINT64_MAX before the first marking */
	bool collecting;	   /* perhaps in a full collection */
};

struct rhythm {
	struct pulse last;
	struct pulse unripe;   /* the first since the last collection */
	int64_t ripened_at_ns; /* when ripeness last rose towards 1 */
	uint64_t peak_bytes;
	int64_t growing_until_ns;
	int64_t collected_at_ns; /* when the last was seen to end; 0 if the heap has grown since */
	int64_t quiet_at_ns;	 /* when last none was running */
	int64_t quiet_ns;	 /* between the last two; 0 if unknown */
	bool harmless;		 /* collections touch too little of the heap to be minded */
};

/* True if a full collection has spoilt the accessed bits since the last call. */
bool rhythm_follow(struct rhythm *rhythm, struct pulse pulse, int64_t window_ns);

static inline bool rhythm_is_growing(const struct rhythm *rhythm)
{
	return rhythm->last.now_ns < rhythm->growing_until_ns;
}

/* The length, up to the wanted one, of a window that can open now; 0 to wait for a collection. */
int64_t rhythm_window_ns(const struct rhythm *rhythm, int64_t wanted_ns);
