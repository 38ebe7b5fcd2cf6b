/*
 * space.h - the address space: one reservation, cut into three heaps and handed out in units.
 *
 * The reservation is PROT_NONE, which no overcommit policy charges for. A heap is made writable
 * as it grows.
 */
#pragma once

#include "shim/c/word.h"

#define NR_HEAPS 3
/* Larger units make the map smaller, but a size class that is barely used takes a whole one. */
#define UNIT_SHIFT 16
#define UNIT_SIZE (UINT64_C(1) << UNIT_SHIFT)
#define HUGE_PAGE_SIZE (2 * MIB)

struct span;

/* Constant once size is not 0. */
extern struct space {
	char *base;
	size_t size, heap_size, page_size;
	struct span **map; /* the span of each unit; readable throughout */
} space;

/* Returns 0 or a negative errno. Call once. */
int space_reserve(void);

static inline bool space_contains(const void *address)
{
	size_t size = load_acquire(&space.size);

	return size && (uintptr_t)address - (uintptr_t)space.base < size;
}

static inline struct span **space_map_entry(const void *address)
{
	return &space.map[((const char *)address - space.base) >> UNIT_SHIFT];
}

static inline char *heap_start(enum tobj_heap heap)
{
	return space.base + heap * space.heap_size;
}

static inline enum tobj_heap heap_of_address(const void *address)
{
	return ((const char *)address - space.base) / space.heap_size;
}

/* How far the heap has ever grown, and how much of that is taken. */
size_t heap_extent(enum tobj_heap heap);
size_t heap_taken_bytes(enum tobj_heap heap);

/* Take the lowest free run of units. Returns NULL if the heap or the kernel has none. */
char *space_take(enum tobj_heap heap, size_t size);
void space_give(char *start, size_t size);

/* Whether space_take() would return something lower than this address. */
bool space_has_room_below(const char *address, size_t size);

/* Put fresh anonymous memory in place of whatever is mapped. Returns 0 or a negative errno. */
int space_map_anonymous(char *start, size_t size);

/* For fork(). */
void space_lock_all(void);
void space_unlock_all(void);
