/* refit.h - keeping a heat map's estimates up with its samples, in bounded time a round. */
#pragma once

#include "policies/heat/heatmap.h"

void heatmap_refit(struct heatmap *map);
