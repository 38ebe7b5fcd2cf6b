#include "shim/c/span.h"

#include <pthread.h>
#include <stdlib.h>

#include "shim/c/epoch.h"
#include "shim/c/sanitizer.h"

/*
 * Size classes share these. More means less contention, but fork() takes them all. The number is
 * prime, so that the classes of the powers of two, which are 16 apart, get different ones.
 */
#define NR_LOCKS 17
/* More wastes less at the end of a span, but makes a span of large objects harder to empty. */
#define MIN_SLOTS 16

static struct {
	_Alignas(64) pthread_mutex_t mutex;
} locks[NR_LOCKS] = { [0 ... NR_LOCKS - 1] = { PTHREAD_MUTEX_INITIALIZER } };

static struct {
	struct span *with_room[NR_HEAPS];
	struct span *unused_headers;
} classes[NR_CLASSES];

static bool emptied;
static size_t header_bytes;

static void lock_class(unsigned size_class)
{
	pthread_mutex_lock(&locks[size_class % NR_LOCKS].mutex);
}

static void unlock_class(unsigned size_class)
{
	pthread_mutex_unlock(&locks[size_class % NR_LOCKS].mutex);
}

/*
 * Keep the span on its class's list exactly while slots may be taken from it. Holes in COLD are
 * never refilled, as that would bring their pages back.
 */
static void update_listing(struct span *span)
{
	struct span **head = &classes[span->size_class].with_room[span->heap];
	bool wanted = span->nr_free && !span->draining && span->heap != TOBJ_HEAP_COLD;

	if (wanted == span->listed)
		return;
	span->listed = wanted;
	if (wanted) {
		span->previous = NULL;
		span->next = *head;
		if (*head)
			(*head)->previous = span;
		*head = span;
	} else {
		if (span->previous)
			span->previous->next = span->next;
		else
			*head = span->next;
		if (span->next)
			span->next->previous = span->previous;
	}
}

static size_t header_size(size_t nr_slots)
{
	return sizeof(struct span) + nr_slots * (sizeof(uintptr_t) + sizeof(uint8_t));
}

static struct span *new_header(unsigned size_class)
{
	size_t size = class_size(size_class);
	size_t nr_slots = size > UNIT_SIZE ? 1 : roundup(MIN_SLOTS * size, UNIT_SIZE) / size;
	struct span *span = calloc(1, header_size(nr_slots));

	if (!span)
		return NULL;
	add_relaxed(&header_bytes, header_size(nr_slots));
	span->slot_size = size;
	span->reciprocal = nr_slots > 1 ? howmany(UINT64_C(1) << 40, size) : 0;
	span->size_class = size_class;
	span->nr_slots = span->nr_free = nr_slots;
	return span;
}

static struct span *take_header(unsigned size_class)
{
	lock_class(size_class);
	struct span *span = classes[size_class].unused_headers;

	if (span)
		classes[size_class].unused_headers = span->next;
	unlock_class(size_class);
	return span ? span : new_header(size_class);
}

static void give_header(struct span *span)
{
	unsigned size_class = span->size_class;

	lock_class(size_class);
	span->next = classes[size_class].unused_headers;
	classes[size_class].unused_headers = span;
	unlock_class(size_class);
}

static void set_map(const struct span *span, struct span *value)
{
	for (size_t offset = 0; offset < span_size(span); offset += UNIT_SIZE)
		store_release(space_map_entry(span->base + offset), value);
}

/* Returns with the class locked, so that the collector cannot take the span for an empty one. */
static struct span *create_and_lock(enum tobj_heap heap, unsigned size_class)
{
	struct span *span = take_header(size_class);
	char *base = span ? space_take(heap, span_size(span)) : NULL;

	if (!base) {
		if (span)
			give_header(span);
		return NULL;
	}
	poison(base, span_size(span));
	lock_class(size_class);
	store_relaxed(&span->base, base);
	store_relaxed(&span->draining, false);
	span->heap = heap;
	span->cursor = span->nr_free_trimmed = 0;
	span->backing = BACKING_ANONYMOUS;
	span->is_aged = span->rewrite = false;
	span->used = span->untracked = span->has_hot = span->has_cold = false;
	store_relaxed(&span->read_ahead_in, 0);
	set_map(span, span);
	return span;
}

struct span *span_create(enum tobj_heap heap, unsigned size_class)
{
	struct span *span = create_and_lock(heap, size_class);

	if (span)
		unlock_class(size_class);
	return span;
}

static char *take_at_cursor(struct span *span)
{
	store_relaxed(&span->owners[span->cursor], SLOT_SPARE);
	store_relaxed(&span->nr_free, span->nr_free - 1);
	return span_slot(span, span->cursor++);
}

static size_t take_from(struct span *span, char **slots, size_t count)
{
	size_t taken = 0;

	while (taken < count && span->nr_free) {
		if (span->cursor == span->nr_slots)
			span->cursor = 0;
		if (load_relaxed(&span->owners[span->cursor]) == SLOT_FREE)
			slots[taken++] = take_at_cursor(span);
		else
			span->cursor++;
	}
	update_listing(span);
	return taken;
}

size_t slots_take(enum tobj_heap heap, unsigned size_class, char **slots, size_t count)
{
	struct span *span;
	size_t taken = 0;

	lock_class(size_class);
	while (taken < count && (span = classes[size_class].with_room[heap]))
		taken += take_from(span, slots + taken, count - taken);
	unlock_class(size_class);

	if (!taken && (span = create_and_lock(heap, size_class))) {
		taken = take_from(span, slots, count);
		unlock_class(size_class);
	}
	return taken;
}

char *span_append(struct span *span)
{
	lock_class(span->size_class);
	char *slot = span->cursor < span->nr_slots ? take_at_cursor(span) : NULL;
	unlock_class(span->size_class);
	return slot;
}

static void give_slot(struct slot slot)
{
	struct span *span = slot.span;

	store_relaxed(slot.owner, SLOT_FREE);
	store_relaxed(&span->nr_free, span->nr_free + 1);
	update_listing(span);
	if (span->nr_free == span->nr_slots)
		store_relaxed(&emptied, true);
}

void slots_give(char *const *slots, size_t count)
{
	for (size_t i = 0; i < count;) {
		unsigned size_class = span_at(slots[i])->size_class;

		lock_class(size_class);
		do
			give_slot(known_slot(slots[i]));
		while (++i < count && span_at(slots[i])->size_class == size_class);
		unlock_class(size_class);
	}
}

void span_set_draining(struct span *span, bool draining)
{
	if (span->draining == draining)
		return;
	lock_class(span->size_class);
	store_relaxed(&span->draining, draining);
	update_listing(span);
	unlock_class(span->size_class);
	span->nr_free_trimmed = 0;
}

bool span_claim_if_empty(struct span *span)
{
	if (load_relaxed(&span->nr_free) != span->nr_slots)
		return false;

	lock_class(span->size_class);
	bool empty = span->nr_free == span->nr_slots;

	if (empty) {
		store_relaxed(&span->draining, true);
		update_listing(span);
	}
	unlock_class(span->size_class);
	return empty;
}

void span_destroy(struct span *span)
{
	set_map(span, NULL);
	give_header(span);
}

struct span *span_next(enum tobj_heap heap, const char *from)
{
	const char *end = heap_start(heap) + heap_extent(heap);

	for (const char *unit = from ? from : heap_start(heap); unit < end; unit += UNIT_SIZE) {
		struct span *span = span_at(unit);

		/* A span that is being made may begin below where we are. */
		if (span && span->base == unit)
			return span;
	}
	return NULL;
}

bool spans_were_emptied(void)
{
	return exchange(&emptied, false);
}

void spans_free_headers(void)
{
	static struct span *waiting;
	static uint64_t waiting_for;
	struct span *span;

	if (waiting && !epoch_has_passed(waiting_for, EPOCH_FENCE))
		return;
	while ((span = waiting)) {
		waiting = span->next;
		add_relaxed(&header_bytes, -header_size(span->nr_slots));
		free(span);
	}
	for (unsigned size_class = 0; size_class < NR_CLASSES; size_class++) {
		lock_class(size_class);
		while ((span = classes[size_class].unused_headers)) {
			classes[size_class].unused_headers = span->next;
			span->next = waiting;
			waiting = span;
		}
		unlock_class(size_class);
	}
	if (waiting)
		waiting_for = epoch_advance();
}

size_t spans_metadata_bytes(void)
{
	size_t bytes = load_relaxed(&header_bytes);

	for (int heap = 0; heap < NR_HEAPS; heap++)
		bytes += heap_extent(heap) / UNIT_SIZE * sizeof(*space.map);
	return bytes;
}

void spans_lock_all(void)
{
	for (unsigned i = 0; i < NR_LOCKS; i++)
		lock_class(i);
}

void spans_unlock_all(void)
{
	for (unsigned i = 0; i < NR_LOCKS; i++)
		unlock_class(i);
}
