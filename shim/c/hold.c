#include "shim/c/hold.h"

#include <stdlib.h>

#include "common/clock.h"
#include "shim/c/epoch.h"
#include "shim/c/log.h"
#include "shim/c/sanitizer.h"
#include "shim/c/visit.h"

#define BITS_PER_SLOT 16
#define MIN_BITS_SHIFT 22
#define WARN_AFTER_MS 5000

_Alignas(64) uint64_t hold_before;

/* The held addresses, hashed to one bit each. A collision only holds too much. */
static uint64_t *filter;
static unsigned filter_shift;
static size_t freed_bytes;

static enum {
	NORMAL,
	EXCUSING,
	CLOSING,
	RELEASING
} phase;
static uint64_t phase_ends_after; /* an epoch */
static uint64_t first_excused_before;
static int64_t excusing_since_ms;

static size_t bit_of(const void *object)
{
	return (uintptr_t)object * UINT64_C(0x9e3779b97f4a7c15) >> (64 - filter_shift);
}

static void hold(const void *object)
{
	size_t bit = bit_of(object);

	__atomic_fetch_or(&filter[bit / 64], UINT64_C(1) << bit % 64, __ATOMIC_SEQ_CST);
}

bool is_held(const void *object)
{
	size_t bit = bit_of(object);

	return load_ordered(&filter[bit / 64]) >> bit % 64 & 1;
}

bool hold_if_long_scope(const void *object)
{
	if (tobj_self_.epoch > load_ordered(&hold_before))
		return false;
	hold(object);
	return true;
}

bool hold_keep_freed(char *address)
{
	if (!is_held(address))
		return false;

	struct slot slot = known_slot(address);

	add_relaxed(&freed_bytes, slot.span->slot_size);
	store_release(slot.owner, SLOT_HELD);
	return true;
}

size_t hold_freed_bytes(void)
{
	return load_relaxed(&freed_bytes);
}

static bool make_filter(void)
{
	size_t nr_slots = 0;

	for (int heap = 0; heap < NR_HEAPS; heap++)
		span_each(span, heap)
			nr_slots += span->nr_slots;
	for (filter_shift = MIN_BITS_SHIFT; nr_slots * BITS_PER_SLOT >> filter_shift;)
		filter_shift++;
	filter = calloc(UINT64_C(1) << (filter_shift - 6), sizeof(*filter));
	return filter;
}

/*
 * A grace period comes before each census. So an open scope that is not yet excused began after
 * the last census but one, and took no object that has since been idle for a whole window.
 */
static void hold_recently_used(struct span *span)
{
	for (size_t i = 0; i < span->nr_slots; i++) {
		char *slot = span_slot(span, i);
		tobj_guide *guide;
		uint64_t word;

		if (load_acquire(&span->owners[i]) != SLOT_FREE &&
		    (!visit_read(&span->owners[i], slot, &guide, &word) || word & WORD_USED ||
		     word_idle_windows(word) == 0))
			hold(slot);
	}
}

bool hold_for_open_scopes(void)
{
	if (!filter && !make_filter())
		return false;

	/* No guide is opened from here on; then every scope that might not know counts as long. */
	(void)exchange(&hold_before, UINT64_MAX);
	uint64_t before = epoch_advance();
	(void)exchange(&hold_before, before);

	for (int heap = 0; heap < NR_HEAPS; heap++)
		span_each(span, heap)
			hold_recently_used(span);
	epoch_excuse_scopes_before(before);

	if (phase != EXCUSING || !epoch_find_scope_before(first_excused_before)) {
		first_excused_before = before;
		excusing_since_ms = monotonic_ms();
	}
	phase = EXCUSING;
	return true;
}

static void release_freed_slots(struct span *span)
{
	for (size_t i = 0; i < span->nr_slots; i++) {
		char *slot = span_slot(span, i);

		if (load_acquire(&span->owners[i]) != SLOT_HELD)
			continue;
		poison(slot, span->slot_size);
		add_relaxed(&freed_bytes, -span->slot_size);
		slots_give(&slot, 1);
	}
}

static bool long_scopes_remain(void)
{
	pid_t thread = epoch_find_scope_before(first_excused_before);
	int64_t elapsed_ms = monotonic_ms() - excusing_since_ms;

	if (thread && elapsed_ms >= WARN_AFTER_MS)
		warning_raise(WARNING_LONG_SCOPE,
			      "thread %d has been in one scope for %lld s; until it leaves, the "
			      "objects that it may be using stay put and tobj_get is slower",
			      thread, (long long)(elapsed_ms / 1000));
	else
		warning_clear(WARNING_LONG_SCOPE);
	return epoch_find_scope_before(hold_before);
}

void hold_wind_down(void)
{
	if (phase == EXCUSING && !long_scopes_remain()) {
		/* A thread may have read an old epoch and not shown it yet, so wait once more. */
		epoch_excuse_scopes_before(0);
		phase_ends_after = epoch_advance();
		phase = CLOSING;
	}
	if (phase == CLOSING && epoch_has_passed(phase_ends_after, EPOCH_FENCE)) {
		(void)exchange(&hold_before, 0);
		phase_ends_after = epoch_advance();
		phase = RELEASING;
	}
	if (phase == RELEASING && epoch_has_passed(phase_ends_after, EPOCH_FENCE)) {
		for (int heap = 0; heap < NR_HEAPS; heap++)
			span_each(span, heap)
				release_freed_slots(span);
		free(filter);
		filter = NULL;
		phase = NORMAL;
	}
}
