#include "shim/c/hold.h"

#include "common/clock.h"
#include "shim/c/epoch.h"
#include "shim/c/log.h"
#include "shim/c/visit.h"

/* Each takes a bit for every slot. With fewer, scopes of different ages share a set sooner. */
#define NR_GENERATIONS 8
/* Shorter would warn of ordinary blocking calls; longer leaves a leaked scope unexplained. */
#define WARN_AFTER_MS 5000

_Alignas(64) uint8_t hold_generations;

/*
 * Each generation's bound, which is an epoch, or 0 if it is unused. A scope belongs to the
 * generation with the lowest bound above its own epoch.
 */
static uint64_t began_before[NR_GENERATIONS];
/* Generations that the collector is about to end, unless a scope of theirs turns up after all. */
static uint8_t ending;
static int64_t exempted_at_ms[NR_GENERATIONS];
static size_t freed_bytes;

static uint8_t *holds_of(struct slot slot)
{
	return &span_holds(slot.span)[slot.owner - slot.span->owners];
}

static void hold(struct slot slot, uint8_t generations)
{
	__atomic_fetch_or(holds_of(slot), generations, __ATOMIC_SEQ_CST);
}

bool is_held(const void *object)
{
	uint8_t generations = load_ordered(&hold_generations);
	struct slot slot = generations ? slot_at(object) : (struct slot){ 0 };

	return slot.span && load_ordered(holds_of(slot)) & generations;
}

bool hold_if_long_scope(const void *object)
{
	uint64_t lowest = 0;
	uint8_t generations = 0;

	for (unsigned i = 0; i < NR_GENERATIONS; i++) {
		uint64_t before = load_ordered(&began_before[i]);

		if (before > tobj_self_.epoch && (!lowest || before < lowest)) {
			lowest = before;
			generations = 1 << i;
		}
	}
	generations |= load_ordered(&ending);

	struct slot slot = generations ? slot_at(object) : (struct slot){ 0 };

	if (slot.span)
		hold(slot, generations);
	return slot.span;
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

/*
 * A grace period comes before each aging pass. So an open scope that is not yet exempt began after
 * the last pass but one, and cannot have taken an object that has been idle for a whole window.
 */
static bool may_be_in_use(struct slot slot)
{
	uintptr_t owner = load_acquire(slot.owner);
	tobj_guide *guide;
	uint64_t word;

	if (owner == SLOT_FREE || owner == SLOT_HELD)
		return false;
	/* Without a guide there is no record of its use. */
	if (!visit_read(slot, &guide, &word))
		return true;
	return word_idle_windows(word) == 0 || word & (WORD_USED | WORD_SCANNED | WORD_WAS_SCANNED);
}

/* The highest bound of a generation that is below the limit; 0 if there is none. */
static uint64_t bound_below(uint64_t limit)
{
	uint64_t highest = 0;

	for (unsigned i = 0; i < NR_GENERATIONS; i++)
		if (began_before[i] < limit)
			highest = MAX(highest, began_before[i]);
	return highest;
}

/* An unused generation. If there is none, the newest one is extended to the new scopes. */
static unsigned choose_generation(void)
{
	unsigned newest = 0;

	for (unsigned i = 0; i < NR_GENERATIONS; i++) {
		if (!began_before[i])
			return i;
		if (began_before[i] > began_before[newest])
			newest = i;
	}
	return newest;
}

void hold_for_open_scopes(void)
{
	unsigned generation = choose_generation();

	if (!began_before[generation])
		exempted_at_ms[generation] = monotonic_ms();
	/*
	 * First stop guides from being opened, and only then choose the bound. A scope that begins
	 * after the bound is thus sure to see that objects are held. Until the bound is known,
	 * every scope counts as long.
	 */
	(void)exchange(&began_before[generation], UINT64_MAX);
	(void)exchange(&hold_generations, hold_generations | 1 << generation);
	uint64_t before = epoch_advance();
	(void)exchange(&began_before[generation], before);

	for (int heap = 0; heap < NR_HEAPS; heap++)
		span_each(span, heap)
			for (size_t i = 0; i < span->nr_slots; i++)
				if (may_be_in_use(slot_in(span, i)))
					hold(slot_in(span, i), 1 << generation);
	epoch_exempt_scopes_before(before);
}

/* Clear the bits of generations that have ended, and free the slots that only they held. */
static void release_slots(struct span *span)
{
	for (size_t i = 0; i < span->nr_slots; i++) {
		struct slot slot = slot_in(span, i);
		uint8_t holds = load_relaxed(holds_of(slot));

		if (holds & ~hold_generations)
			__atomic_fetch_and(holds_of(slot), hold_generations, __ATOMIC_SEQ_CST);
		if (holds & hold_generations || load_acquire(slot.owner) != SLOT_HELD)
			continue;
		poison(slot.start, span->slot_size);
		add_relaxed(&freed_bytes, -span->slot_size);
		slots_give(&slot.start, 1);
	}
}

static struct open_scope scope_of(uint64_t before)
{
	return epoch_find_scope(bound_below(before), before);
}

/*
 * End a generation if none of its scopes is open. A thread may have read an old epoch and not yet
 * stored it, so the search is repeated after a fence. By then such a thread either shows its scope,
 * or will find that the generation is gone. Meanwhile `ending` keeps the set complete.
 */
static bool try_to_end(unsigned generation)
{
	uint64_t before = began_before[generation];

	if (!before || scope_of(before).thread)
		return false;
	(void)exchange(&ending, 1 << generation);
	(void)exchange(&began_before[generation], 0);
	epoch_exempt_scopes_before(bound_below(UINT64_MAX));
	fence_all_threads();

	bool ended = !scope_of(before).thread;

	if (ended)
		(void)exchange(&hold_generations, hold_generations & ~(1 << generation));
	else
		(void)exchange(&began_before[generation], before);
	(void)exchange(&ending, 0);
	epoch_exempt_scopes_before(bound_below(UINT64_MAX));
	return ended;
}

static void warn_of_long_scopes(void)
{
	for (unsigned i = 0; i < NR_GENERATIONS; i++) {
		int64_t elapsed_ms = monotonic_ms() - exempted_at_ms[i];
		struct open_scope scope = { 0 };

		if (began_before[i] && elapsed_ms >= WARN_AFTER_MS)
			scope = scope_of(began_before[i]);
		if (!scope.thread)
			continue;
		warning_raise(
			WARNING_LONG_SCOPE,
			"thread %d has been in one scope for %lld s, since %.120s; until it "
			"leaves, the objects that it may be using stay put and reads are slower",
			scope.thread, (long long)(elapsed_ms / 1000),
			scope.place ? scope.place : "an unknown place");
		return;
	}
	warning_clear(WARNING_LONG_SCOPE);
}

void hold_end_generations(void)
{
	/* A thread may have kept a slot just as its generation ended. */
	bool releases = !hold_generations && hold_freed_bytes();

	for (unsigned i = 0; i < NR_GENERATIONS; i++)
		releases |= try_to_end(i);
	for (int heap = 0; releases && heap < NR_HEAPS; heap++)
		span_each(span, heap)
			release_slots(span);
	warn_of_long_scopes();
}
