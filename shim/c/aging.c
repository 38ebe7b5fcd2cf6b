#include "shim/c/aging.h"

#include "shim/c/pins.h"
#include "shim/c/visit.h"

/*
 * Guides are scattered, so each is a cache miss unless it is prefetched. A shorter distance hides
 * less of the latency; a longer one needs more misses in flight than a CPU can track.
 */
#define PREFETCH_SLOTS 16

enum tobj_heap target_heap(uint64_t word, enum tobj_heap heap, unsigned threshold)
{
	unsigned idle = word_idle_windows(word);

	/* Filling an object in says nothing of its later use, so a new one is not judged yet. */
	if (word & (WORD_BORN | WORD_YOUNG))
		return heap;
	if (idle == 0 || word & WORD_USED)
		return TOBJ_HEAP_HOT;
	return idle >= threshold ? TOBJ_HEAP_COLD : heap;
}

/* The word for the next window. OPEN is cleared, so that the next access is recorded. */
static uint64_t aged(uint64_t word, enum tobj_heap heap)
{
	uint64_t idle = word_idle_windows(word);

	if (word & WORD_USED)
		idle = 0;
	/* Counting on in COLD would dirty the guide's page in every window, for nothing. */
	else if (idle == 0 || (heap != TOBJ_HEAP_COLD && idle < WORD_IDLE_MAX))
		idle++;
	return (word & (WORD_ADDRESS | WORD_GUIDE)) | idle << WORD_IDLE_SHIFT |
	       (word & WORD_BORN ? WORD_YOUNG : 0) | (word & WORD_SCANNED ? WORD_WAS_SCANNED : 0);
}

/* Sets *word to the guide as it was before. Returns false if no single guide owns the slot. */
static bool age_guide(struct span *span, size_t index, uint64_t *word)
{
	uintptr_t *owner = &span->owners[index];
	tobj_guide *guide;

	while (visit_read(slot_in(span, index), &guide, word)) {
		uint64_t next = aged(*word, span->heap);

		if (next == *word || visit_swap(owner, guide, *word, next))
			return true;
	}
	return false;
}

void age_span(struct span *span, unsigned threshold, struct tobj_heap_stats *totals)
{
	size_t counted_end = 0, prefetched = 0;

	span->is_aged = true;
	span->used = span->untracked = span->has_hot = span->has_cold = false;
	for (size_t i = 0; i < span->nr_slots; i++) {
		for (; prefetched < MIN(i + PREFETCH_SLOTS, span->nr_slots); prefetched++)
			if (is_guide(load_relaxed(&span->owners[prefetched])))
				__builtin_prefetch((void *)load_relaxed(&span->owners[prefetched]));
		if (load_relaxed(&span->owners[i]) < SLOT_LOOSE)
			continue;
		totals->objects++;
		totals->object_bytes += span->slot_size;

		uint64_t word;

		if (!age_guide(span, i, &word)) {
			span->untracked = true;
			pins_count(load_relaxed(&span->owners[i]), span->slot_size);
			continue;
		}

		enum tobj_heap target = target_heap(aged(word, span->heap), span->heap, threshold);

		span->has_hot |= target == TOBJ_HEAP_HOT && span->heap != target;
		span->has_cold |= target == TOBJ_HEAP_COLD && span->heap != target;
		/* A page that several used objects share is counted once. */
		if (word & WORD_USED) {
			size_t start = i * span->slot_size & -space.page_size;
			size_t end = roundup((i + 1) * span->slot_size, space.page_size);

			totals->used_bytes += span->slot_size;
			totals->used_page_bytes += end - MAX(start, counted_end);
			counted_end = end;
			span->used = true;
		}
	}
}
