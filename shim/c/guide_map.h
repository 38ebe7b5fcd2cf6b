/*
 * guide_map.h - a bit for each word of the program's memory that may be a guide.
 *
 * It finds the guides in a block that is freed or copied without reading the block. A bit is set
 * when its word first owns an object, and stays until that memory is given up. The collector
 * touches no word whose bit is clear. Any thread may call these.
 */
#pragma once

#include "shim/c/word.h"

/* Returns false if there is no memory for the map. */
bool guide_map_add(const tobj_guide *guide);
bool guide_map_has(const tobj_guide *guide);
void guide_map_remove(const tobj_guide *guide);

/* A filter that is cheap enough for every memcpy(). It may be true of a block near a guide. */
bool guide_map_may_have(const volatile void *memory, size_t size);

/* The first whole word between the addresses that is on the map; NULL if there is none. */
tobj_guide *guide_map_next(uintptr_t from, uintptr_t end);

#define guide_map_each(guide, start, size)                                                        \
	for (tobj_guide *guide = guide_map_next((uintptr_t)(start), (uintptr_t)(start) + (size)); \
	     (guide);                                                                             \
	     (guide) = guide_map_next((uintptr_t)((guide) + 1), (uintptr_t)(start) + (size)))
