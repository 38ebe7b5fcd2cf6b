/* skip_height.h - how many levels a key's node has in the skip lists. */
#pragma once

#include "store.h"

#define MAX_HEIGHT 16

/* One node in four reaches each next level. */
static inline int height_of(uint64_t key)
{
	return 1 + __builtin_ctzll(mix(key) | UINT64_C(1) << 2 * (MAX_HEIGHT - 1)) / 2;
}
