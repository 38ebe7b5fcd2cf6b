/*
 * level.h - a one-byte logarithmic scale for positive numbers, with four levels to each doubling.
 *
 * A level is the exponent and the top two fraction bits of a float, so it takes no call to log().
 * The scale runs from 2^-28 to 2^36, and numbers outside it are clamped.
 */
#pragma once

#include <stdint.h>
#include <string.h>

#include "common/macros.h"

enum {
	LEVELS = 256,
	LEVELS_PER_DOUBLING = 4,
	LEVEL_OF_ONE = 28 * LEVELS_PER_DOUBLING,
	LEVEL_SHIFT = 21, /* keeps the exponent and two bits of the fraction */
	LEVEL_BIAS = 127 * LEVELS_PER_DOUBLING - LEVEL_OF_ONE,
};

static inline uint8_t level_of(float number)
{
	int32_t bits;

	memcpy(&bits, &number, sizeof(bits));
	return CLAMP((bits >> LEVEL_SHIFT) - LEVEL_BIAS, 0, LEVELS - 1);
}

/* The middle of a level. */
static inline float level_number(uint8_t level)
{
	int32_t bits = (level + LEVEL_BIAS) << LEVEL_SHIFT | 1 << (LEVEL_SHIFT - 1);
	float number;

	memcpy(&number, &bits, sizeof(number));
	return number;
}
