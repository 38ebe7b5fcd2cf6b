/*
 * classes.h - size classes: steps of 16 bytes up to 512, then 16 steps to each doubling.
 *
 * Rounding thus wastes at most a sixteenth of a large object. Finer steps would waste less there,
 * but each class that is in use has a partly filled span in each heap.
 */
#pragma once

#include "common/macros.h"

#define MAX_OBJECT_SHIFT 40
#define MAX_OBJECT_SIZE (UINT64_C(1) << MAX_OBJECT_SHIFT)
#define NR_CLASSES (32 + 16 * (MAX_OBJECT_SHIFT - 9))

static inline unsigned class_of_size(size_t size)
{
	if (size <= 512)
		return size ? (size - 1) / 16 : 0;

	unsigned doubling = 63 - __builtin_clzl(size - 1);

	return 16 * (doubling - 8) + ((size - 1) >> (doubling - 4));
}

static inline size_t class_size(unsigned size_class)
{
	if (size_class < 32)
		return 16 * ((size_t)size_class + 1);
	return (size_t)(17 + size_class % 16) << (size_class / 16 + 3);
}
