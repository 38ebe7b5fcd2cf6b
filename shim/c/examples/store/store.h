/*
 * store.h - a key-value store in ordinary C, over any of ten concurrent structures.
 *
 * Built with cc it keeps its values in malloc(); built with tierobj-cc, in libtierobj. All calls
 * but destroy may overlap.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifndef TOBJ_MANAGED
#define TOBJ_MANAGED
#endif

struct value {
	uint32_t size;
	unsigned char bytes[];
};

/* The value is valid only during the call. */
typedef void value_reader(const struct value *value, void *context);

struct structure {
	const char *name;
	void *(*create)(size_t expected_keys);
	void (*destroy)(void *store);
	void (*put)(void *store, uint64_t key, const void *bytes, uint32_t size);
	/* These return whether the key was there. */
	bool (*get)(void *store, uint64_t key, value_reader *reader, void *context);
	bool (*remove)(void *store, uint64_t key);
};

extern const struct structure lockfree_table, rwlock_table, striped_table, skip_list,
	lockfree_skip_list, lazy_skip_list, bplus_tree, occ_tree, masstree, radix_tree;

/* Returns NULL if there is none. */
const struct structure *structure_named(const char *name);

static inline void *zeroed(size_t size)
{
	void *memory = calloc(1, size);

	if (!memory)
		abort();
	return memory;
}

static inline struct value *value_new(const void *bytes, uint32_t size)
{
	struct value *value = malloc(sizeof(*value) + size);

	if (!value)
		abort();
	value->size = size;
	memcpy(value->bytes, bytes, size);
	return value;
}

static inline uint64_t mix(uint64_t x)
{
	x = (x ^ x >> 32) * UINT64_C(0xd6e8feb86659fd93);
	x = (x ^ x >> 32) * UINT64_C(0xd6e8feb86659fd93);
	return x ^ x >> 32;
}

static inline size_t power_of_two_from(size_t minimum)
{
	size_t size = 1;

	while (size < minimum)
		size *= 2;
	return size;
}
