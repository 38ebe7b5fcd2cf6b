/* hash.h - spreading numbers that lie close together. */
#pragma once

#include <stdint.h>

/*
 * Fibonacci hashing. Only the top bits are well mixed, which is enough to pick a slot of a table.
 */
static inline uint64_t hash_top(uint64_t number, unsigned bits)
{
	return number * UINT64_C(0x9e3779b97f4a7c15) >> (64 - bits);
}

/* From 0 to 1. Unlike with hash_top(), the results for a run of numbers follow no pattern. */
static inline float hash_fraction(uint64_t number)
{
	uint64_t bits = hash_top(number, 64);

	return (float)((bits ^ bits >> 29) * UINT64_C(0xbf58476d1ce4e5b9) >> 40) / (1 << 24);
}
