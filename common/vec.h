/*
 * vec.h - growable arrays. All zero is empty, and the program stops when memory runs out.
 *
 * These macros may evaluate their arguments more than once. Adding an item can move the array,
 * which invalidates pointers into it, including that of a vec_each() loop.
 */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "common/alloc.h"
#include "common/cleanup.h"

#define VEC(type)                       \
	struct {                        \
		type *items;            \
		size_t count, capacity; \
	}

/* Frees a local vector on leaving the scope; its items pointer is its first member. */
#define autovec autofree

#define vec_reserve(vec, wanted)                                                      \
	do {                                                                          \
		if ((wanted) > (vec)->capacity) {                                     \
			(vec)->capacity = MAX((size_t)(wanted), 2 * (vec)->capacity); \
			(vec)->items = xreallocarray((vec)->items, (vec)->capacity,   \
						     sizeof(*(vec)->items));          \
		}                                                                     \
	} while (0)

#define vec_push(vec, ...)                                  \
	do {                                                \
		vec_reserve(vec, (vec)->count + 1);         \
		(vec)->items[(vec)->count] = (__VA_ARGS__); \
		(vec)->count++;                             \
	} while (0)

#define vec_insert(vec, index, ...)                                         \
	do {                                                                \
		vec_reserve(vec, (vec)->count + 1);                         \
		memmove((vec)->items + (index) + 1, (vec)->items + (index), \
			((vec)->count - (index)) * sizeof(*(vec)->items));  \
		(vec)->items[index] = (__VA_ARGS__);                        \
		(vec)->count++;                                             \
	} while (0)

#define vec_remove(vec, index)                                              \
	do {                                                                \
		(vec)->count--;                                             \
		memmove((vec)->items + (index), (vec)->items + (index) + 1, \
			((vec)->count - (index)) * sizeof(*(vec)->items));  \
	} while (0)

/* Removes the first item that equals the value, if there is one. */
#define vec_drop(vec, value)                            \
	for (size_t at_ = 0; at_ < (vec)->count; at_++) \
		if ((vec)->items[at_] == (value)) {     \
			vec_remove(vec, at_);           \
			break;                          \
		}

#define vec_sort(vec, compare)                                                             \
	do {                                                                               \
		if ((vec)->count > 1)                                                      \
			qsort((vec)->items, (vec)->count, sizeof(*(vec)->items), compare); \
	} while (0)

/* Sorts, and keeps one of each run of equal items. */
#define vec_sort_unique(vec, compare)                                                        \
	do {                                                                                 \
		size_t kept_ = 0;                                                            \
		vec_sort(vec, compare);                                                      \
		for (size_t at_ = 0; at_ < (vec)->count; at_++)                              \
			if (!kept_ || compare(&(vec)->items[kept_ - 1], &(vec)->items[at_])) \
				(vec)->items[kept_++] = (vec)->items[at_];                   \
		(vec)->count = kept_;                                                        \
	} while (0)

#define vec_free(vec)                             \
	do {                                      \
		free((vec)->items);               \
		memset((vec), 0, sizeof(*(vec))); \
	} while (0)

#define vec_last(vec) (&(vec)->items[(vec)->count - 1])

/* Binary search: the first index at which `is_before`, an expression in `item`, is false. */
#define vec_position(item, vec, is_before)                          \
	({                                                          \
		size_t low_ = 0, high_ = (vec)->count;              \
		while (low_ < high_) {                              \
			size_t middle_ = (low_ + high_) / 2;        \
			__auto_type(item) = (vec)->items + middle_; \
			if (is_before)                              \
				low_ = middle_ + 1;                 \
			else                                        \
				high_ = middle_;                    \
		}                                                   \
		low_;                                               \
	})

/* Within the loop, item points to an element. */
#define vec_each(item, vec)                                                                    \
	for (__auto_type(item) = (vec)->items; (item) && (item) < (vec)->items + (vec)->count; \
	     (item)++)
