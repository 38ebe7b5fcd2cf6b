/*
 * cache_model.h - how much of a program's time at loads goes to hits in a cache of a given size.
 *
 * Timer samples land on hits as well as misses, but only misses would suffer in a slow tier. This
 * uses Che's approximation of LRU: a cache keeps whatever was used within some lifetime, and that
 * lifetime is the one at which the cache is just full.
 */
#pragma once

#include "policies/value.h"

/* Takes the time that would be spent on hits out of the curve's sampled values. */
void curve_discount_hits(struct curve *curve, double cache_pages);
/* The share of the time that is spent on misses, when so many pages are read evenly. */
double stall_share_of_even_reads(double pages, double cache_pages);
