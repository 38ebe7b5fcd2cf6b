#include "shim/c/pages.h"

#include <sys/mman.h>

#include "shim/c/cold.h"
#include "shim/c/coldfile.h"

/* A huge page brings in units that no span ever took. Only the collector takes those of HOT. */
static void release_huge_page_if_unused(const char *address)
{
	char *start = (char *)((uintptr_t)address & -HUGE_PAGE_SIZE);

	for (size_t offset = 0; offset < HUGE_PAGE_SIZE; offset += UNIT_SIZE)
		if (span_at(start + offset))
			return;
	madvise(start, HUGE_PAGE_SIZE, MADV_DONTNEED);
}

bool pages_release_span(struct span *span)
{
	if (!span_claim_if_empty(span))
		return false;

	char *base = span->base;
	size_t size = span_size(span);
	bool reusable = true;

	cold_close_span(span);
	if (span->backing == BACKING_FILE && !coldfile_discard(span)) {
		pages_trim_span(span);
		return false;
	}
	if (span->backing == BACKING_ANONYMOUS)
		madvise(base, size, MADV_DONTNEED);
	else
		reusable = space_map_anonymous(base, size) == 0;
	span_destroy(span);
	if (heap_of_address(base) == TOBJ_HEAP_HOT)
		release_huge_page_if_unused(base + size - 1);
	if (reusable)
		space_give(base, size);
	return true;
}

void pages_release_empty_spans(void)
{
	for (int heap = 0; heap < NR_HEAPS; heap++) {
		const char *next = NULL;

		for (struct span *span; (span = span_next(heap, next));) {
			next = span->base + span_size(span);
			pages_release_span(span);
		}
	}
	coldfile_finish_discards();
}

void pages_trim_span(struct span *span)
{
	uint16_t nr_free = load_relaxed(&span->nr_free);
	size_t run_start = 0;

	if (nr_free == span->nr_free_trimmed)
		return;
	span->nr_free_trimmed = nr_free;

	for (size_t i = 0; i <= span->nr_slots; i++) {
		bool last = i == span->nr_slots;

		if (!last && load_acquire(&span->owners[i]) == SLOT_FREE)
			continue;

		size_t start = roundup(run_start * span->slot_size, space.page_size);
		size_t end = last ? span_size(span) : i * span->slot_size & -space.page_size;

		if (start < end)
			madvise(span->base + start, end - start, MADV_DONTNEED);
		run_start = i + 1;
	}
}

/*
 * Huge pages save TLB misses, but make the unfilled part of each class's last span real memory.
 * They are turned on when that slack is at most a quarter of HOT, and off when it is over half.
 * The gap keeps them from flapping.
 */
void pages_choose_hot_size(size_t incoming_bytes)
{
	static bool huge;
	bool seen[NR_CLASSES] = { 0 };
	size_t slack = HUGE_PAGE_SIZE;

	for (int heap = 0; heap < NR_HEAPS; heap++) {
		span_each(span, heap) {
			if ((heap == TOBJ_HEAP_HOT || span->has_hot) && !seen[span->size_class]) {
				seen[span->size_class] = true;
				slack += span_size(span) - span->slot_size;
			}
		}
	}

	size_t size = heap_taken_bytes(TOBJ_HEAP_HOT) + incoming_bytes;

	if (huge ? size < 2 * slack : size >= 4 * slack) {
		huge = !huge;
		madvise(heap_start(TOBJ_HEAP_HOT), space.heap_size,
			huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
	}
}

/* Calls act on each longest run of COLD that has no span of the other kind. */
static void each_cold_run(bool in_file, void (*act)(char *, size_t, int), int argument)
{
	char *start = NULL, *end = NULL;

	span_each(span, TOBJ_HEAP_COLD) {
		if ((span->backing != BACKING_ANONYMOUS) == in_file) {
			start = start ? start : span->base;
			end = span->base + span_size(span);
		} else if (start) {
			act(start, end - start, argument);
			start = NULL;
		}
	}
	if (start)
		act(start, end - start, argument);
}

static void evict(char *start, size_t size, unused_parameter int argument)
{
	coldfile_evict(start, size);
}

static void advise(char *start, size_t size, int advice)
{
	madvise(start, size, advice);
}

void pages_evict_file_tier(void)
{
	each_cold_run(true, evict, 0);
}

void pages_advise_cold(int advice)
{
	each_cold_run(false, advise, advice);
}
