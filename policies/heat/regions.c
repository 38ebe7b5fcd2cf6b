#include "policies/heat/regions.h"

#include <math.h>

#include "common/sort.h"

enum {
	/* Neighbours count as alike if their stall per page differs by no more than this factor. */
	ALIKE = 2 /* a ratio of stall */,
	/* The list is coarsened on the way once it is this long, to bound its memory. */
	WORKING_REGIONS = 1 << 16
};

static uint64_t region_pages(const struct region *region)
{
	return region->pages[PLACE_FAST] + region->pages[PLACE_SLOW] + region->pages[PLACE_SWAP];
}

enum place region_place(const struct region *region)
{
	enum place fullest = PLACE_FAST;

	for (enum place place = PLACE_SLOW; place < PLACES; place++)
		if (region->pages[place] > region->pages[fullest])
			fullest = place;
	return fullest;
}

static void join(struct region *into, const struct region *next)
{
	into->end = next->end;
	for (enum place place = PLACE_FAST; place < PLACES; place++)
		into->pages[place] += next->pages[place];
	into->idle_pages += next->idle_pages;
	into->stall += next->stall;
}

static bool look_alike(const struct region *a, const struct region *b)
{
	double ours = a->stall / region_pages(a), theirs = b->stall / region_pages(b);

	return a->end == b->page && region_place(a) == region_place(b) &&
	       !a->idle_pages == !b->idle_pages && ours <= ALIKE * theirs && theirs <= ALIKE * ours;
}

/*
 * What joining two regions would hide, in pages: those shown in the wrong tier, the stall time
 * spread wrongly, and the hole between them.
 */
static double loss(const struct region *a, const struct region *b, double mean_stall)
{
	double ours = region_pages(a), theirs = region_pages(b),
	       smaller = ours * theirs / (ours + theirs);

	return smaller * (0.01 + (region_place(a) != region_place(b)) +
			  fabs(a->stall / ours - b->stall / theirs) / mean_stall) +
	       (b->page - a->end);
}

/* One pass, which joins up to a quarter of the list. */
static void coarsen(region_list *regions, size_t max_regions, double mean_stall)
{
	size_t gaps = regions->count - 1, joins = MIN(regions->count - max_regions, gaps / 4 + 1),
	       kept = 0;
	autofree double *losses = xcalloc(gaps, sizeof(*losses));

	for (size_t i = 0; i < gaps; i++)
		losses[i] = loss(&regions->items[i], &regions->items[i + 1], mean_stall);

	autofree double *sorted = xmemdup(losses, gaps * sizeof(*losses));

	sort_numbers(sorted, gaps);

	double threshold = sorted[joins - 1];

	for (size_t i = 0; i < gaps; i++) {
		if (joins && losses[i] <= threshold) {
			join(&regions->items[kept], &regions->items[i + 1]);
			joins--;
		} else {
			regions->items[++kept] = regions->items[i + 1];
		}
	}
	regions->count = kept + 1;
}

void heatmap_regions(const struct heatmap *map, size_t max_regions, region_list *regions)
{
	double mean_stall =
		1e-9 + map->stall_rate / MAX(map->pages[PLACE_FAST] + map->pages[PLACE_SLOW], 1);
	struct run runs[CHUNK_PAGES];

	heatmap_each_chunk(map, chunk, first) {
		unsigned count = heatmap_fine_runs(map, chunk, first, runs);

		for (const struct run *run = runs; run < runs + count; run++) {
			struct region region = { .page = run->page,
						 .end = run->page + run->pages,
						 .idle_pages = run->idle_s ? run->pages : 0 };

			region.pages[run->state & PLACE_MASK] = run->pages;
			if ((run->state & PLACE_MASK) != PLACE_SWAP)
				region.stall = (double)run->stall * run->pages;
			if (regions->count && look_alike(vec_last(regions), &region))
				join(vec_last(regions), &region);
			else
				vec_push(regions, region);
		}
		if (regions->count > MAX(max_regions, WORKING_REGIONS))
			coarsen(regions, max_regions, mean_stall);
	}
	while (regions->count > MAX(max_regions, 1))
		coarsen(regions, MAX(max_regions, 1), mean_stall);
}
