/*
 * rhythm.h - follows the heap's growth and its full collections, to find quiet times for windows.
 * Either touches memory that the program does not otherwise use.
 *
 * Two kinds of full collection spoil nothing. One of a frozen heap hardly touches it. And where
 * the program's own allocations set one off about every window, what it touches is in use.
 */
#pragma once

#include "support.h"

/* The state of the program at one moment. */
struct pulse {
	int64_t now_ns;
	uint64_t heap_bytes;
	uint64_t full_collections;
	/* Full collections that the middle generation's count could have set off, so far. */
	double automatic_collections;
	uint64_t unfrozen_objects; /* in the oldest generation; UINT64_MAX if none is frozen */
	bool collecting;	   /* perhaps in a full collection */
};

struct rhythm {
	struct pulse last;
	uint64_t peak_bytes;
	int64_t growing_until_ns;
	struct pulse
		collected;   /* when the last was seen to end; zero if the heap has grown since */
	int64_t quiet_at_ns; /* when last none was running */
	int64_t quiet_ns;    /* between the last two; 0 if unknown */
	bool habitual, frozen;
};

/* True if a full collection has spoilt the accessed bits since the last call. */
bool rhythm_follow(struct rhythm *rhythm, struct pulse pulse, int64_t window_ns);

static inline bool rhythm_minds_collections(const struct rhythm *rhythm)
{
	return !rhythm->habitual && !rhythm->frozen;
}

static inline bool rhythm_is_growing(const struct rhythm *rhythm)
{
	return rhythm->last.now_ns < rhythm->growing_until_ns;
}

/* The length, up to the wanted one, of a window that can open now; 0 to wait. */
int64_t rhythm_window_ns(const struct rhythm *rhythm, int64_t wanted_ns);
