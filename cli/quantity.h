/* quantity.h - flags whose values have units. Each ends the program if the value is bad. */
#pragma once

#include "cli/command.h"

/* Above zero, and no longer than `max_s`. */
double flag_seconds(const struct invocation *invocation, const char *name, double fallback_s,
		    double max_s);
/* Above zero. */
uint64_t flag_bytes(const struct invocation *invocation, const char *name, uint64_t fallback);
/* A memory latency. A bare number is in nanoseconds. */
double flag_latency_ns(const struct invocation *invocation, const char *name, double fallback_ns);
/* A point in time, in Unix milliseconds: see parse_moment(). */
int64_t flag_moment(const struct invocation *invocation, const char *name, int64_t fallback);
