/*
 * marking.h - counts the live objects and their bytes by type, a slice at a time.
 *
 * The collector lists the containers, and tp_traverse leads from them to all other objects. An
 * object that n others refer to is reached n times, and counts for 1/n each time. No set of visited
 * objects is needed, and nothing is written to the heap. Large buffers are the exception: they
 * count in full when first reached, because C code may hold references that we never see.
 *
 * On a large heap the walk samples. It opens one in `stride` of the small containers and some of
 * the items of a large one, and weights what it finds to make up for the rest.
 *
 * Between slices we hold no reference and dereference no saved address, so the program may free
 * anything meanwhile.
 */
#pragma once

#include "collector.h"
#include "inventory.h"

enum {
	/*
	 * Levels of untracked containers that are opened. Objects that lie deeper are not counted.
	 */
	MARKING_MAX_DEPTH = 10,
	/* Once three quarters are taken, further large buffers are weighted like other objects. */
	MARKING_LARGE_SLOTS = 4096,
};

struct marking {
	struct inventory *inventory;
	int64_t spent_ns;

	/* These tighten as time is spent. What they leave out is made up for by weights. */
	size_t size_limit, depth_limit, stride;
	uint64_t random;

	/* Where the last slice stopped: in this container, at this child of each level. */
	uintptr_t unfinished;
	double unfinished_weight;
	size_t path[MARKING_MAX_DEPTH], path_length;

	bool has_seen_frames;
	uintptr_t large[MARKING_LARGE_SLOTS]; /* the objects with large buffers, as a hash set */
	size_t nr_large;

	int64_t deadline_ns;
	unsigned visits;
};

/* Needs no GIL. False when out of memory. */
bool marking_begin(struct marking *marking, uint64_t heap_bytes);

/* With the GIL, between collections. True when the inventory is complete, and may be taken. */
bool marking_slice(struct marking *marking);
