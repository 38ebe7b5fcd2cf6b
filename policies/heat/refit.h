/*
 * refit.h - keeping a heat map's estimates up to date with its samples, in bounded time.
 *
 * A call first improves the prior by a few EM steps on a subset of the chunks, and then refits the
 * chunks whose counts have changed enough. Each part has a work budget. Chunks that the budget does
 * not reach keep their old estimates, and the next call starts with them.
 */
#pragma once

#include "policies/heat/heatmap.h"

void heatmap_refit(struct heatmap *map);
