#include "policies/reclaim.h"

/*
 * Probing pages out FIRST_PROBE pages of a chunk, and waits. Each later step may also take
 * PROBE_GROWTH pages for each that has stayed out, less REFAULT_PENALTY for each that came back. A
 * page that came back is not tried again for a long time. Faster growth or a shorter wait frees
 * memory sooner, and causes more refaults in a chunk that is in use.
 */
enum {
	FIRST_PROBE = 8,
	PROBE_GROWTH = 4,
	REFAULT_PENALTY = 8,
	PROBE_WAIT_S = 4,
	/* Sampled stall, in ns a second, above which a page is surely in use. */
	IN_USE_STALL = 64,
};

static uint64_t add_pages(move_list *moves, const struct run *run, uint64_t max_pages)
{
	uint64_t pages = run->huge && max_pages < run->pages ? 0 : MIN(run->pages, max_pages);

	if (pages)
		vec_push(moves, (struct move){ run->page, 0, pages, run->huge });
	return pages;
}

void reclaim_demotions(const struct heatmap *map, unsigned idle_s, uint64_t max_pages,
		       move_list *moves)
{
	struct run runs[CHUNK_PAGES];

	heatmap_each_chunk(map, chunk, first) {
		bool known = chunk->evidence.bytes || chunk->evidence.uniform;
		unsigned count = max_pages && known ? heatmap_runs(map, chunk, first, runs) : 0;

		for (const struct run *run = runs; run < runs + count; run++)
			if (can_demote(run) && run->idle_s >= MIN(idle_s, IDLE_FOREVER_S))
				max_pages -= add_pages(moves, run, max_pages);
	}
}

static bool can_page_out(const struct run *run)
{
	return (run->state & PLACE_MASK) != PLACE_SWAP &&
	       !(run->state & (PAGE_NO_SWAP | PAGE_STUCK | PAGE_REFAULTED));
}

static int64_t probe_quota(const struct heatmap *map, const struct chunk *chunk,
			   const struct run *runs, unsigned count)
{
	int64_t quota = FIRST_PROBE;

	if (map->observed_s - chunk->probed_at_s < PROBE_WAIT_S)
		return 0;
	for (const struct run *run = runs; run < runs + count; run++) {
		if ((run->state & PLACE_MASK) == PLACE_SWAP)
			quota += PROBE_GROWTH * run->pages;
		else if (run->state & PAGE_REFAULTED)
			quota -= REFAULT_PENALTY * run->pages;
	}
	return quota;
}

static uint64_t add_page_out(move_list *moves, struct page_out_terms *terms, const struct run *run,
			     uint64_t max_pages)
{
	bool fast = (run->state & PLACE_MASK) == PLACE_FAST;
	uint64_t *max_here = fast ? &terms->max_fast : &terms->max_slow;
	uint64_t pages = add_pages(moves, run, MIN(max_pages, MIN(terms->max_pages, *max_here)));

	terms->max_pages -= pages;
	*max_here -= pages;
	return pages;
}

void reclaim_page_outs(struct heatmap *map, struct page_out_terms terms, move_list *moves)
{
	bool probing = terms.probe && map->observed_s >= terms.idle_s;
	struct run runs[CHUNK_PAGES];

	heatmap_each_chunk(map, chunk, first) {
		if (!terms.max_pages || !chunk->resident)
			continue;

		unsigned count = heatmap_runs(map, chunk, first, runs);
		int64_t quota = probing && count ? probe_quota(map, chunk, runs, count) : 0;

		for (struct run *run = runs; run < runs + count; run++) {
			if (!can_page_out(run))
				continue;
			if (run->idle_s >= MIN(terms.idle_s, IDLE_FOREVER_S)) {
				add_page_out(moves, &terms, run, CHUNK_PAGES);
			} else if (quota > 0 && run->temperature == TEMPERATURE_UNKNOWN &&
				   run->stall < IN_USE_STALL) {
				run->huge = false; /* the kernel splits it */

				uint64_t pages = add_page_out(moves, &terms, run, quota);

				quota -= pages;
				if (pages)
					chunk->probed_at_s = map->observed_s;
			}
		}
	}
}

void reclaim_prefetches(const struct heatmap *map, uint64_t max_pages, move_list *moves)
{
	struct run runs[CHUNK_PAGES];

	heatmap_each_chunk(map, chunk, first) {
		unsigned count = max_pages ? heatmap_fine_runs(map, chunk, first, runs) : 0;

		for (const struct run *run = runs; run < runs + count; run++)
			if ((run->state & (PLACE_MASK | PAGE_STUCK)) == PLACE_SWAP)
				max_pages -= add_pages(moves, run, max_pages);
	}
}
