/* support.h - small helpers. Unlike those in common/, none stops the program. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "common/cleanup.h"
#include "common/clock.h"
#include "common/macros.h"

#define PAGE_BYTES ((uintptr_t)4096)

struct span {
	uintptr_t start, end;
};

/* All zero is empty. */
#define ARRAY(type)                     \
	struct {                        \
		type *items;            \
		size_t count, capacity; \
	}

static inline bool array_grow(void *items_pointer, size_t *capacity, size_t item_size)
{
	size_t wanted = MAX(2 * *capacity, 16);
	void *items;

	memcpy(&items, items_pointer, sizeof(items));
	items = reallocarray(items, wanted, item_size);
	if (!items)
		return false;
	memcpy(items_pointer, &items, sizeof(items));
	*capacity = wanted;
	return true;
}

/* False when out of memory. */
#define array_push(array, ...)                                                         \
	(((array)->count < (array)->capacity ||                                        \
	  array_grow(&(array)->items, &(array)->capacity, sizeof(*(array)->items))) && \
	 ((array)->items[(array)->count++] = (__VA_ARGS__), true))

static inline uintptr_t round_down(uintptr_t value, uintptr_t unit)
{
	return value - value % unit;
}

/* Spreads consecutive numbers evenly (the finaliser of SplitMix64). */
static inline uint64_t hash64(uint64_t value)
{
	value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
	return value ^ value >> 31;
}

static inline uint64_t random_below(uint64_t *state, uint64_t limit)
{
	*state += UINT64_C(0x9e3779b97f4a7c15);
	return hash64(*state) % limit;
}

static inline int64_t thread_cpu_ns(void)
{
	return clock_ns(CLOCK_THREAD_CPUTIME_ID);
}
