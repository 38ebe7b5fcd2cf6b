/*
 * marking.h - takes an inventory of the live objects, a slice at a time.
 *
 * The collector lists the containers, and tp_traverse leads from them to the rest. An object that
 * n others refer to is reached n times and counts for 1/n each time, so no set of visited objects
 * is needed, except for large buffers: those count in full when first reached, as C code may hold
 * references that we never see. Between slices we hold no reference and follow no saved address.
 */
#pragma once

#include "collector.h"
#include "inventory.h"

enum {
	MARKING_MAX_DEPTH = 10,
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
