#include "shim/c/link.h"

#include <stdlib.h>

#include "shim/c/log.h"
#include "shim/c/pins.h"
#include "shim/c/span.h"

/* NEW that was idle for a window: not worth promoting, but too early to call cold. */
#define TEMPERATURE_COOLING 10
/* Bounds the time for which a server that keeps sending can take the collector from its work. */
#define MAX_DECISIONS_PER_POLL 16

static struct tier_shim *shim;
static uint64_t session;
static bool report_is_due;

struct ranges {
	struct tier_range *items;
	size_t count, capacity;
};

void link_open(const char *class_name)
{
	link_close();
	shim = tier_shim_open(&(struct tier_shim_options){ .size = sizeof(struct tier_shim_options),
							   .runtime = "libtierobj " TIERD_VERSION,
							   .class_name = class_name });
}

void link_close(void)
{
	if (shim)
		tier_shim_close(shim);
	shim = NULL;
	session = 0;
}

void link_note_change(void)
{
	report_is_due = true;
}

/* The server moves pages by this, so a span with objects of unknown use is never called idle. */
static int temperature_of(const struct span *span)
{
	if (!span || span->backing != BACKING_ANONYMOUS)
		return TIER_TEMPERATURE_UNKNOWN;
	if (span->heap == TOBJ_HEAP_HOT)
		return TIER_TEMPERATURE_MAX;
	if (span->heap == TOBJ_HEAP_COLD)
		return span->untracked ? TIER_TEMPERATURE_UNKNOWN : TIER_TEMPERATURE_IDLE;
	if (span->used)
		return TIER_TEMPERATURE_HOT;
	return span->untracked || !span->is_aged ? TIER_TEMPERATURE_UNKNOWN : TEMPERATURE_COOLING;
}

/* Extends the last range if it can. Returns false if there is no memory. */
static bool add_unit(struct ranges *ranges, const char *unit)
{
	struct tier_range range = { (uintptr_t)unit, UNIT_SIZE, temperature_of(span_at(unit)) };
	struct tier_range *last = ranges->count ? &ranges->items[ranges->count - 1] : NULL;

	if (last && last->temperature == range.temperature &&
	    last->start + last->length == range.start) {
		last->length += range.length;
		return true;
	}
	if (ranges->count == ranges->capacity) {
		size_t capacity = 2 * ranges->capacity + 64;
		void *items = reallocarray(ranges->items, capacity, sizeof(range));

		if (!items)
			return false;
		*ranges = (struct ranges){ items, ranges->count, capacity };
	}
	ranges->items[ranges->count++] = range;
	return true;
}

static bool list_ranges(struct ranges *ranges)
{
	for (int heap = 0; heap < NR_HEAPS; heap++)
		for (size_t offset = 0; offset < heap_extent(heap); offset += UNIT_SIZE)
			if (!add_unit(ranges, heap_start(heap) + offset))
				return false;
	return true;
}

static struct tier_heap describe_heap(const struct tobj_stats *stats, enum tobj_heap index)
{
	static const char *const names[NR_HEAPS] = { "NEW", "HOT", "COLD" };
	const struct tobj_heap_stats *heap = &stats->heaps[index];

	return (struct tier_heap){
		.name = names[index],
		.start = (uintptr_t)heap_start(index),
		.size_bytes = heap->size_bytes,
		.object_bytes = heap->object_bytes,
		.objects = heap->objects,
		.page_utilisation =
			heap->used_bytes ? (double)heap->used_bytes / heap->used_page_bytes : 0,
		.tier = index == TOBJ_HEAP_COLD && stats->file_bytes ? TIER_KIND_FILE
								     : TIER_KIND_NONE,
	};
}

static bool report(const struct tobj_stats *stats)
{
	struct tier_heap heaps[NR_HEAPS];
	const char *warnings[NR_WARNINGS];
	struct tier_object_type pins[MAX_PIN_SITES];
	struct tier_summary summary = { .size = sizeof(summary),
					.types = pins,
					.nr_types = pins_list(pins),
					.pinned_bytes = stats->pinned_bytes,
					.heaps = heaps,
					.nr_heaps = NR_HEAPS,
					.warnings = warnings,
					.page_utilisation = stats->page_utilisation };
	struct ranges ranges = { 0 };

	for (int heap = 0; heap < NR_HEAPS; heap++)
		heaps[heap] = describe_heap(stats, heap);
	for (int warning = 0; warning < NR_WARNINGS; warning++)
		if (warning_text(warning))
			warnings[summary.nr_warnings++] = warning_text(warning);

	bool sent = false;

	if (list_ranges(&ranges))
		sent = tier_shim_report(shim, ranges.items, ranges.count, &summary) == TIER_OK;
	free(ranges.items);
	return sent;
}

static void receive(struct advice *advice)
{
	const struct tier_decision *decision;

	for (int i = 0; i < MAX_DECISIONS_PER_POLL && (decision = tier_shim_poll(shim, 0)); i++) {
		report_is_due |= decision->session != session;
		session = decision->session;
		*advice = (struct advice){ true, decision->cold_tier, decision->window_ms,
					   decision->promotion_target };
	}
	if (tier_shim_status(shim) != TIER_OK)
		*advice = (struct advice){ 0 };
}

void link_poll(const struct tobj_stats *stats, struct advice *advice)
{
	if (!shim)
		return;
	receive(advice);
	if (report_is_due && advice->registered && report(stats)) {
		report_is_due = false;
		receive(advice); /* which also sends */
	}
}
