/* axis.h - scales whose ticks fall on round numbers. */
#pragma once

#include "common/units.h"
#include "common/vec.h"

struct tick {
	double value;
	struct short_text label;
};

struct axis {
	double low, high;
	VEC(struct tick) ticks;
};

#define autoaxis cleanup_with(axis_free)

/* These run from 0 to the first tick that is not below the maximum. */
struct axis axis_of_bytes(double max_bytes);
struct axis axis_of_percent(double max_fraction);
/* This runs from the one time to the other, with ticks on round times of the local clock. */
struct axis axis_of_time(int64_t first_ms, int64_t last_ms);
void axis_free(struct axis *axis);

/* From 0 at the low end to 1 at the high end. */
static inline double axis_position(const struct axis *axis, double value)
{
	return (value - axis->low) / (axis->high - axis->low);
}
