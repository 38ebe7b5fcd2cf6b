/*
 * cache_model.h - which part of a program's time at loads a cache of some size would spare.
 *
 * This is Che's approximation: a cache keeps whatever was used within some time, and that time is
 * the one at which the cache is just full.
 */
#pragma once

#include "policies/value.h"

/* Takes the time that would be spent on hits out of the curve's sampled values. */
void curve_discount_hits(struct curve *curve, double cache_pages);
/* The share of the time that is spent on misses, when so many pages are read evenly. */
double stall_share_of_even_reads(double pages, double cache_pages);
