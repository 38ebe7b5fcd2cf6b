#include "server/api/shim_report.h"

#include <math.h>

#include "common/arena.h"
#include "common/text.h"
#include "policies/heat/evidence.h"
#include "server/workload/workloads.h"

enum {
	MAX_HEAPS = 16,
	MAX_TYPES = 256,
	MAX_WARNINGS = 8,
	NAME_BYTES = 128,
	WARNING_BYTES = 400
};
enum {
	BLOCK_PAGES = BLOCK_CHUNKS * CHUNK_PAGES,
	SPARE_BLOCKS = 1024
};

uint64_t report_read_ranges(const Tierd__V1__Report *report, reported_range_list *ranges)
{
	ranges->count = 0;
	for (size_t i = 0; i < report->n_ranges; i++) {
		const Tierd__V1__Range *range = report->ranges[i];
		bool idle = !range->unknown && !range->temperature;
		uint64_t end;

		if (__builtin_add_overflow(range->start, range->length, &end) || end > INT64_MAX ||
		    range->temperature > TEMPERATURE_MAX)
			continue;
		/* A page is idle only if all of it is, and in use if any of it is. */
		vec_push(ranges,
			 (struct reported_range){
				 .page = (range->start + (idle ? PAGE_BYTES - 1 : 0)) >> PAGE_SHIFT,
				 .end = range->length
						? (end + (idle ? 0 : PAGE_BYTES - 1)) >> PAGE_SHIFT
						: 0,
				 .temperature = range->unknown ? TEMPERATURE_UNKNOWN
							       : (int)range->temperature,
			 });
	}
	return report->n_ranges - ranges->count;
}

/* Memory that has been unmapped may still be withdrawn. */
static bool is_own(const struct reported_range *range, const mapping_list *mappings)
{
	return range->temperature == TEMPERATURE_UNKNOWN ||
	       mappings_cover(mappings, range->page, range->end);
}

bool report_is_covered(const reported_range_list *ranges, const mapping_list *mappings)
{
	vec_each(range, ranges)
		if (!is_own(range, mappings))
			return false;
	return true;
}

uint64_t report_apply(struct process *process, const reported_range_list *ranges,
		      const mapping_list *mappings)
{
	const struct host *host = process->workloads->host;
	/* Address space is free, so a report's cost is bounded by the memory that could back it. */
	uint64_t host_pages =
		(topology_total_bytes(&host->topology, PLACE_FAST) +
		 topology_total_bytes(&host->topology, PLACE_SLOW) + host->swap.total_bytes) /
		PAGE_BYTES;
	uint64_t allowance = 4 * host_pages, refused = 0;

	vec_each(range, ranges) {
		uint64_t pages = subtract_or_zero(range->end, range->page);

		if (pages > allowance || !is_own(range, mappings) ||
		    (process->space.map->blocks.count >
			     SPARE_BLOCKS + 4 * host_pages / BLOCK_PAGES &&
		     !heatmap_find(process->space.map, range->page))) {
			refused++;
			continue;
		}
		allowance -= pages;
		heatmap_note_report(process->space.map, range->page, pages, range->temperature);
	}
	process->space.curve_is_stale = true;
	return refused;
}

static char *safe_text(struct arena *arena, const char *text, size_t size)
{
	return text_escape(text, arena_alloc(arena, size), size);
}

static double safe_share(double share)
{
	return isfinite(share) ? CLAMP(share, 0, 1) : 0;
}

/* Copies a message without the fields that we do not know. */
#define KNOWN_PART(arena, message)                                                            \
	({                                                                                    \
		__auto_type copy_ = (typeof(message))memcpy(                                  \
			arena_alloc(arena, sizeof(*(message))), message, sizeof(*(message))); \
		copy_->base.n_unknown_fields = 0;                                             \
		copy_;                                                                        \
	})

Tierd__V1__RuntimeSummary *report_keep_summary(const Tierd__V1__RuntimeSummary *given)
{
	Tierd__V1__RuntimeSummary summary = TIERD__V1__RUNTIME_SUMMARY__INIT;
	autoarena struct arena arena = { 0 };

	summary.page_utilisation = safe_share(given->page_utilisation);
	for (size_t i = 0; i < MIN(given->n_heaps, MAX_HEAPS); i++) {
		Tierd__V1__Heap *heap =
			ARENA_APPEND(&arena, &summary, heaps, KNOWN_PART(&arena, given->heaps[i]));

		heap->name = safe_text(&arena, heap->name, NAME_BYTES);
		heap->page_utilisation = safe_share(heap->page_utilisation);
	}
	for (size_t i = 0; i < MIN(given->n_types, MAX_TYPES); i++)
		ARENA_APPEND(&arena, &summary, types, KNOWN_PART(&arena, given->types[i]))->name =
			safe_text(&arena, given->types[i]->name, NAME_BYTES);
	for (size_t i = 0; i < MIN(given->n_warnings, MAX_WARNINGS); i++)
		ARENA_APPEND(&arena, &summary, warnings,
			     safe_text(&arena, given->warnings[i], WARNING_BYTES));

	uint8_t *packed =
		arena_alloc(&arena, tierd__v1__runtime_summary__get_packed_size(&summary));

	return tierd__v1__runtime_summary__unpack(
		NULL, tierd__v1__runtime_summary__pack(&summary, packed), packed);
}
