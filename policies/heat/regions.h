/* regions.h - a heat map as a short list of address ranges, for people and their tools. */
#pragma once

#include "policies/heat/heatmap.h"

struct region {
	uint64_t page, end;
	uint64_t pages[PLACES], idle_pages;
	double stall; /* ns a second, of all its pages */
};

typedef VEC(struct region) region_list;

/*
 * Summarise the map in at most `max_regions` regions. Similar neighbours are joined first, and then
 * the pairs whose joining hides the least.
 */
void heatmap_regions(const struct heatmap *map, size_t max_regions, region_list *regions);
/* The place that holds most of the region's pages. */
enum place region_place(const struct region *region);
