#include "shim/c/regroup.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "shim/c/aging.h"
#include "shim/c/cold.h"
#include "shim/c/log.h"
#include "shim/c/mover.h"
#include "shim/c/pages.h"
#include "shim/c/pins.h"
#include "shim/c/visit.h"

/*
 * A span with a smaller share of its slots in use is emptied. Higher packs the pages more tightly,
 * and copies more. In COLD a copy is a trip to the slow tier, and a hole costs no DRAM.
 */
#define SPARSE_PERCENT 85
#define SPARSE_COLD_PERCENT 50

/* Which objects of a span to move. */
enum pick {
	PICK_NONE,
	PICK_MISPLACED, /* those that belong in the mover's heap */
	PICK_RESIDENT,	/* the same, if they lie on a page that is in memory */
	PICK_ALL,
};

struct window {
	const struct regroup_plan *plan;
	struct tobj_stats *stats;
	size_t spare_slots[NR_CLASSES]; /* of the heap that is being compacted */
};

typedef enum pick chooser(struct window *window, struct span *span);

static bool is_resident(const char *object, size_t size)
{
	unsigned char first, last;

	return mincore((void *)((uintptr_t)object & -space.page_size), 1, &first) == 0 &&
	       mincore((void *)((uintptr_t)(object + size - 1) & -space.page_size), 1, &last) ==
		       0 &&
	       (first | last) & 1;
}

static bool has_resident_page(const struct span *span)
{
	unsigned char pages[256];
	size_t step = sizeof(pages) * space.page_size;

	for (size_t offset = 0; offset < span_size(span); offset += step) {
		size_t size = MIN(step, span_size(span) - offset);

		if (mincore(span->base + offset, size, pages) < 0)
			return false;
		for (size_t i = 0; i < size / space.page_size; i++)
			if (pages[i] & 1)
				return true;
	}
	return false;
}

static void move_objects(struct window *window, struct span *span, enum pick pick,
			 struct mover *mover)
{
	char *base = span->base;

	/* Finishing a batch may release the span, and another thread may then reuse its header. */
	for (size_t i = 0; i < span->nr_slots && span_at(base) == span && !mover->error; i++) {
		char *object = base + i * span->slot_size;
		tobj_guide *guide;
		uint64_t word;

		if (!visit_read((struct slot){ span, &span->owners[i], object }, &guide, &word))
			continue;
		if (pick != PICK_ALL &&
		    target_heap(word, span->heap, window->stats->cold_threshold) != mover->heap)
			continue;
		if (pick != PICK_RESIDENT || is_resident(object, span->slot_size))
			mover_add(mover, object, guide, word);
	}
}

static void move_from(struct window *window, enum tobj_heap heap, chooser *choose,
		      struct mover *mover)
{
	const char *next = NULL;

	for (struct span *span; !mover->error && (span = span_next(heap, next));) {
		enum pick pick = choose(window, span);

		next = span->base + span_size(span);
		if (pick != PICK_NONE)
			move_objects(window, span, pick, mover);
	}
}

static struct mover mover_to(const struct window *window, enum tobj_heap heap, uint64_t *nr_moved)
{
	return (struct mover){ .heap = heap,
			       .to_file = heap == TOBJ_HEAP_COLD && window->plan->use_file,
			       .nr_moved = nr_moved,
			       .wait_for_scopes = window->plan->wait_for_scopes };
}

static void finish(struct window *window, struct mover *mover)
{
	mover_finish(mover);
	window->stats->vetoed += mover->nr_vetoed;
}

static bool age_objects(struct window *window)
{
	struct tobj_stats *stats = window->stats;
	const struct tobj_heap_stats *cold = &stats->heaps[TOBJ_HEAP_COLD];
	uint64_t used_bytes = 0, used_page_bytes = 0;

	/* Because of this wait, hold.c can tell from an object's age that no scope has it. */
	if (!window->plan->wait_for_scopes())
		return false;
	memset(stats->heaps, 0, sizeof(stats->heaps));
	pins_begin_count();
	for (int heap = 0; heap < NR_HEAPS; heap++) {
		span_each(span, heap) {
			age_span(span, stats->cold_threshold, &stats->heaps[heap]);
			window->plan->yield_to_fork();
		}
		used_bytes += stats->heaps[heap].used_bytes;
		used_page_bytes += stats->heaps[heap].used_page_bytes;
	}
	stats->pinned_bytes = pins_end_count();
	stats->page_utilisation = used_page_bytes ? (double)used_bytes / used_page_bytes : 0;
	stats->promotion_rate =
		promotion_rate(cold->used_bytes, cold->object_bytes, window->plan->window_seconds);
	stats->working_set_rate = promotion_rate(cold->used_page_bytes, used_page_bytes,
						 window->plan->window_seconds);
	return true;
}

static enum pick choose_hot(unused_parameter struct window *window, struct span *span)
{
	return span->has_hot ? PICK_MISPLACED : PICK_NONE;
}

static void promote(struct window *window)
{
	struct tobj_stats *stats = window->stats;
	struct mover mover = mover_to(window, TOBJ_HEAP_HOT, &stats->promoted);
	size_t incoming_bytes = 0;

	for (int heap = 0; heap < NR_HEAPS; heap++)
		incoming_bytes += heap == TOBJ_HEAP_HOT ? 0 : stats->heaps[heap].used_bytes;
	pages_choose_hot_size(incoming_bytes);
	move_from(window, TOBJ_HEAP_COLD, choose_hot, &mover);
	move_from(window, TOBJ_HEAP_NEW, choose_hot, &mover);
	finish(window, &mover);
}

static bool is_sparse(const struct span *span, unsigned percent)
{
	return 100 * (span->nr_slots - load_relaxed(&span->nr_free)) <
	       (int)percent * span->nr_slots;
}

static enum pick choose_cold(unused_parameter struct window *window, struct span *span)
{
	return span->has_cold ? PICK_MISPLACED : PICK_NONE;
}

/* Cold objects move within COLD if their span is sparse, or is not where COLD should now live. */
static enum pick choose_cold_to_rewrite(struct window *window, struct span *span)
{
	bool in_file = span->backing != BACKING_ANONYMOUS;

	if (!span->rewrite)
		return PICK_NONE;
	if (in_file != window->plan->use_file ||
	    (is_sparse(span, SPARSE_COLD_PERCENT) && !cold_span_is_open(span)))
		return PICK_MISPLACED;
	/* A write gave the program its own copy of a page, which strands the neighbours on it. */
	return in_file && span->used && has_resident_page(span) ? PICK_RESIDENT : PICK_NONE;
}

static void note_file_tier_result(const struct mover *mover, bool moved)
{
	char reason[64];

	if (mover->to_file && mover->error && mover->error != -ECANCELED)
		warning_raise(WARNING_FILE_TIER,
			      "cannot write to the file tier (%s); cold objects stay in memory",
			      strerror_r(-mover->error, reason, sizeof(reason)));
	else if (mover->to_file && moved)
		warning_clear(WARNING_FILE_TIER);
}

static void demote(struct window *window)
{
	struct tobj_stats *stats = window->stats;
	struct mover mover = mover_to(window, TOBJ_HEAP_COLD, &stats->compacted);
	uint64_t moves_before = stats->demoted + stats->compacted;

	if (stats->heaps[TOBJ_HEAP_COLD].used_bytes)
		pages_evict_file_tier();
	/* Only the spans that are there now, or the walk would go on into what it writes. */
	span_each(span, TOBJ_HEAP_COLD)
		span->rewrite = true;
	move_from(window, TOBJ_HEAP_COLD, choose_cold_to_rewrite, &mover);
	mover_finish(&mover);

	mover.nr_moved = &stats->demoted;
	move_from(window, TOBJ_HEAP_HOT, choose_cold, &mover);
	move_from(window, TOBJ_HEAP_NEW, choose_cold, &mover);
	finish(window, &mover);

	bool moved = stats->demoted + stats->compacted != moves_before;

	if (moved || mover.error)
		pages_evict_file_tier();
	note_file_tier_result(&mover, moved);
}

/*
 * The kernel would fill the holes between HOT's spans with zeroes to make huge pages. So a span
 * that lies well above what HOT needs is drained too, if there is a hole below for its objects.
 */
static bool is_beyond_holes(const struct span *span)
{
	size_t taken = heap_taken_bytes(span->heap);

	return span->heap == TOBJ_HEAP_HOT &&
	       (size_t)(span->base - heap_start(span->heap)) >
		       taken + taken / 16 + HUGE_PAGE_SIZE &&
	       space_has_room_below(span->base, span_size(span));
}

/* Drains a sparse span only if the others of its class have room for its objects. */
static void choose_spans_to_drain(struct window *window, enum tobj_heap heap)
{
	size_t *spare = window->spare_slots;

	memset(spare, 0, sizeof(window->spare_slots));
	span_each(span, heap)
		spare[span->size_class] += load_relaxed(&span->nr_free);

	for (size_t end = heap_extent(heap); end; end -= UNIT_SIZE) {
		char *unit = heap_start(heap) + end - UNIT_SIZE;
		struct span *span = span_at(unit);

		if (!span || span->base != unit)
			continue;

		bool drain = is_sparse(span, SPARSE_PERCENT) &&
			     spare[span->size_class] >= span->nr_slots;

		spare[span->size_class] -= drain ? span->nr_slots : 0;
		span_set_draining(span, drain || is_beyond_holes(span));
	}
}

static enum pick choose_draining(unused_parameter struct window *window, struct span *span)
{
	return span->draining ? PICK_ALL : PICK_NONE;
}

static void compact(struct window *window, enum tobj_heap heap)
{
	struct mover mover = mover_to(window, heap, &window->stats->compacted);

	choose_spans_to_drain(window, heap);
	move_from(window, heap, choose_draining, &mover);
	finish(window, &mover);
}

/* Trims what could not be emptied, and counts the heaps as they are after the moves. */
static void trim_and_count(struct tobj_stats *stats)
{
	pages_release_empty_spans();
	stats->file_bytes = 0;
	for (int heap = 0; heap < NR_HEAPS; heap++) {
		struct tobj_heap_stats *totals = &stats->heaps[heap];

		*totals = (struct tobj_heap_stats){ .start = (uintptr_t)heap_start(heap),
						    .size_bytes = heap_taken_bytes(heap),
						    .used_bytes = totals->used_bytes,
						    .used_page_bytes = totals->used_page_bytes };
		span_each(span, heap) {
			size_t nr_objects = 0;

			for (size_t i = 0; i < span->nr_slots; i++)
				nr_objects += load_relaxed(&span->owners[i]) >= SLOT_LOOSE;
			totals->objects += nr_objects;
			totals->object_bytes += nr_objects * span->slot_size;
			if (span->backing != BACKING_ANONYMOUS)
				stats->file_bytes += nr_objects * span->slot_size;
			if (span->draining || heap == TOBJ_HEAP_COLD)
				pages_trim_span(span);
		}
	}
}

void regroup(const struct regroup_plan *plan, struct tobj_stats *stats)
{
	struct window window = { .plan = plan, .stats = stats };

	if (!age_objects(&window))
		return;

	uint64_t cold_bytes = stats->heaps[TOBJ_HEAP_COLD].object_bytes;
	struct promotion_rates rates = { stats->promotion_rate, stats->working_set_rate };
	bool within_target = within_targets(rates, plan->targets);
	bool may_page_out = plan->hint == TOBJ_HINT_PAGEOUT && within_target;

	promote(&window);
	demote(&window);
	compact(&window, TOBJ_HEAP_HOT);
	compact(&window, TOBJ_HEAP_NEW);
	trim_and_count(stats);
	if (plan->hint > TOBJ_HINT_NONE)
		pages_advise_cold(may_page_out ? MADV_PAGEOUT : MADV_COLD);
	stats->cold_threshold = next_threshold(stats->cold_threshold, cold_bytes, within_target);
}
