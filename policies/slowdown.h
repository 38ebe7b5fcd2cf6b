/* slowdown.h - the least DRAM that holds a slowdown budget. */
#pragma once

#include "policies/value.h"

/*
 * How many fast pages the process should hold next. It works from the present placement rather
 * than an ideal one, so that the budget holds under any policy, and it leaves well enough alone.
 */
uint64_t slowdown_target(const struct curve *curve, double budget);
