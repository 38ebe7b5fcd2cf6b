/* estimate.h - a figure, and the range in which the truth is thought to lie. */
#pragma once

struct estimate {
	double value, low, high;
};

static inline struct estimate estimate_times(struct estimate estimate, double factor)
{
	return (struct estimate){ estimate.value * factor, estimate.low * factor,
				  estimate.high * factor };
}

/* The errors may well be correlated, so the bounds are added as they are. */
static inline struct estimate estimate_sum(struct estimate a, struct estimate b)
{
	return (struct estimate){ a.value + b.value, a.low + b.low, a.high + b.high };
}

/* A value whose bounds are `low` and `high` times itself. */
static inline struct estimate estimate_within(double value, double low, double high)
{
	return (struct estimate){ value, value * low, value * high };
}
