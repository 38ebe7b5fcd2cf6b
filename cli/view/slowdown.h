/* slowdown.h - a slowdown with its range and its causes, in words. */
#pragma once

#include "common/units.h"
#include "tierd/v1/tiering.pb-c.h"

struct short_text format_range(double low, double high);
/* Such as "slow tier 2.1%, sampling 0.5%". To be freed. */
char *format_causes(const Tierd__V1__Slowdown *slowdown);
/* A line for the whole, and one for each cause. */
void print_slowdown(const Tierd__V1__Slowdown *slowdown);
