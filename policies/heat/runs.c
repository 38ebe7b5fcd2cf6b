/*
 * runs.c - reading a chunk as runs of similar pages. This is where samples, accessed bits and
 * shims' reports are combined into one estimate.
 */
#include <emmintrin.h>

#include "policies/heat/evidence.h"
#include "policies/heat/level.h"
#include "policies/heat/touches.h"

enum {
	/*
	 * Samples override idleness only for a page whose estimate is this many times the
	 * background. Lower lets a neighbour's samples keep an idle page in DRAM.
	 */
	STANDS_OUT = 4,
	PREFETCH_AHEAD = 3, /* chunks */
	CACHE_LINE = 64,
	/* Samples older than this do not contradict a shim's report that a page is cold. */
	REPORT_TRUST_S = 10,
};

struct scale {
	float background; /* stall of a page that nothing is known about */
	float per_count;  /* turns the chunk's levels into stall */
};

static struct scale scale_of(const struct heatmap *map, const struct chunk *chunk)
{
	struct scale scale = { 0 };

	if (map->count <= 0 || map->stall_ns <= 0)
		return scale;
	scale.background = map->background * map->stall_rate / map->count;
	if (chunk->fitted_count > 0)
		scale.per_count =
			chunk->stall_ns / chunk->fitted_count * map->stall_rate / map->stall_ns;
	return scale;
}

/*
 * A watcher may have seen only a region, so any recent sample in the chunk counts against it. A
 * shim reports page by page, and samples on the pages that it calls hot only confirm its report.
 */
static bool is_contradicted(const struct heatmap *map, const struct chunk *chunk, uint8_t evidence)
{
	if (evidence_is_reported_idle(evidence))
		return map->observed_s - chunk->contradicted_at_s < REPORT_TRUST_S;
	return map->observed_s - chunk->sampled_at_s < evidence_idle_s(evidence);
}

static struct run describe(const struct heatmap *map, const struct chunk *chunk, struct scale scale,
			   unsigned page)
{
	uint8_t evidence = plane_get(&chunk->evidence, page);
	uint8_t level = plane_get(&chunk->level, page);
	bool fitted = scale.per_count > 0, guessed = !fitted;

	if (fitted && chunk->level.bytes) {
		guessed = level & LEVEL_GUESSED;
		level &= ~LEVEL_GUESSED;
	}

	struct run run = {
		.stall = fitted ? level_number(level) * scale.per_count : scale.background,
		.exposure = 1,
		.guessed = map->young || (guessed && map->expects_more_samples),
		.state = plane_get(&chunk->state, page),
		.temperature = TEMPERATURE_UNKNOWN,
	};

	if (!evidence && !chunk->scans)
		return run;
	run.temperature = evidence_temperature(evidence);
	run.idle_s = evidence_idle_s(evidence);

	/*
	 * A page that stays in the TLB never has its accessed bit set again, so it looks idle.
	 * Recent samples on it show otherwise.
	 */
	if (run.idle_s && run.stall > STANDS_OUT * scale.background &&
	    is_contradicted(map, chunk, evidence)) {
		run.idle_s = 0;
		run.temperature = TEMPERATURE_UNKNOWN;
	}
	if (chunk->scans)
		touches_refine(map, chunk, page, chunk->level.bytes && !guessed, &run);
	if (run.idle_s >= IDLE_PROVEN_S)
		run.stall = 0;
	return run;
}

/* The first page after `page` whose byte differs, or `end`. It compares 16 bytes at a time. */
static inline unsigned run_end(const struct plane *plane, unsigned page, unsigned end)
{
	if (!plane->bytes)
		return end;

	const __m128i same = _mm_set1_epi8((char)plane->bytes[page]);
	unsigned next = page + 1;

	for (; next < end; next += sizeof(same)) {
		/* The last load overlaps the one before, so as to stay within the plane. */
		unsigned from = MIN(next, CHUNK_PAGES - sizeof(same));
		__m128i bytes = _mm_loadu_si128((const void *)(plane->bytes + from));
		unsigned differing = (uint16_t)~_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, same));

		if (differing >> (next - from))
			return MIN(next + __builtin_ctz(differing >> (next - from)), end);
	}
	return end;
}

static void prefetch_plane(const struct plane *plane)
{
	for (unsigned page = 0; plane->bytes && page <= CHUNK_PAGES; page += CACHE_LINE)
		__builtin_prefetch(plane->bytes + page);
}

void heatmap_prefetch_after(const struct chunk *chunk, uint64_t first)
{
	if (first / CHUNK_PAGES % BLOCK_CHUNKS + PREFETCH_AHEAD >= BLOCK_CHUNKS)
		return;
	prefetch_plane(&chunk[PREFETCH_AHEAD].level);
	prefetch_plane(&chunk[PREFETCH_AHEAD].state);
}

unsigned heatmap_fine_runs(const struct heatmap *map, const struct chunk *chunk, uint64_t first,
			   struct run runs[CHUNK_PAGES])
{
	if (!chunk->state.bytes && !(chunk->state.uniform & PLACE_MASK))
		return 0;

	struct scale scale = scale_of(map, chunk);
	unsigned count = 0;

	for (unsigned page = 0, level_end = 0, end; page < CHUNK_PAGES; page = end) {
		if (page == level_end)
			level_end = run_end(&chunk->level, page, CHUNK_PAGES);
		end = run_end(&chunk->evidence, page, run_end(&chunk->state, page, level_end));
		end = run_end(&chunk->touches, page, end);
		if (!(plane_get(&chunk->state, page) & PLACE_MASK))
			continue;
		runs[count] = describe(map, chunk, scale, page);
		runs[count].page = first + page;
		runs[count++].pages = end - page;
	}
	return count;
}

unsigned heatmap_runs(const struct heatmap *map, const struct chunk *chunk, uint64_t first,
		      struct run runs[CHUNK_PAGES])
{
	unsigned count = heatmap_fine_runs(map, chunk, first, runs);

	if (!count || !chunk->huge || chunk->resident != CHUNK_PAGES)
		return count;

	/* A huge page moves whole, so it gets its pages' mean stall and their strictest flags. */
	struct run whole = runs[0];

	whole.stall = 0;
	for (const struct run *run = runs; run < runs + count; run++) {
		whole.stall += run->stall * run->pages / CHUNK_PAGES;
		whole.state |= run->state & ~PLACE_MASK;
		whole.guessed = whole.guessed && run->guessed;
		whole.idle_s = MIN(whole.idle_s, run->idle_s);
		whole.temperature = MAX(whole.temperature, run->temperature);
	}
	whole.pages = CHUNK_PAGES;
	whole.huge = true;
	runs[0] = whole;
	return 1;
}
