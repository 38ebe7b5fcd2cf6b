/*
 * guide.c - the calls on guides and loose objects.
 *
 * A slot's registry entry names a guide before that guide holds the object, and is changed again
 * by whoever takes the object out. An old word is trusted only if the registry agrees with it, so
 * overwriting a dangling or uninitialised guide does no harm.
 */
#include "shim/c/guide.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "shim/c/cache.h"
#include "shim/c/guide_map.h"
#include "shim/c/hold.h"
#include "shim/c/log.h"
#include "shim/c/owners.h"
#include "shim/c/pins.h"
#include "shim/c/sanitizer.h"
#include "shim/c/scan.h"
#include "shim/c/visit.h"

/*
 * The slow path of an access. The first call in a window sets USED and clears MOVING. The second
 * sets OPEN, after which tobj_get() needs no call. They are two steps so that a thread which finds
 * that nothing is held has already shown its use to a collector that is about to hold objects.
 */
bool guide_try_access(tobj_guide *guide, uint64_t word)
{
	char *object = word_address(word);
	uint64_t mark = WORD_USED;

	if (word & WORD_OPEN)
		return true;
	if (is_scanning()) {
		scan_read_ahead(object);
		/* Nothing moves in such a child, and a write would cost it a copy of the page. */
		if (load_relaxed(&child_is_scanning))
			return true;
		mark = WORD_SCANNED;
	}
	if (word & WORD_MOVING || !(word & mark)) {
		/* Records the access and vetoes a move, before we look whether to open. */
		compare_exchange(&guide->word_, &word, (word | mark) & ~WORD_MOVING);
		return false;
	}
	if (holding()) {
		if (!hold_if_long_scope(object))
			return true;
		/* The object may have been moved or freed before it was held. */
		return load_ordered(&guide->word_) == word;
	}
	/* A scan leaves the guide closed, so that a real use is still recorded. */
	if (mark == WORD_SCANNED)
		return true;
	return compare_exchange(&guide->word_, &word, word | WORD_OPEN);
}

void *tobj_touch_(tobj_guide *guide)
{
	for (;;) {
		uint64_t word = load_acquire(&guide->word_);

		if (!space_contains(word_address(word)) || guide_try_access(guide, word))
			return word_address(word);
	}
}

uint64_t word_to_publish(const void *object, uint64_t tags)
{
	/* While objects are held no guide is opened, so that long scopes show what they take. */
	if (holding() && space_contains(object)) {
		hold_if_long_scope(object);
		tags &= ~WORD_OPEN;
	}
	if (load_relaxed(&child_is_scanning))
		scan_note_publication();
	return word_with_address(tags, object);
}

bool guide_prepare(tobj_guide *guide)
{
	pin_object(guide, "an object that holds a guide");
	return guide_map_add(guide);
}

/* Register the guide as the object's owner. If the object could not move safely, pin it instead. */
static void adopt(tobj_guide *guide, void *object)
{
	struct slot slot = slot_at(object);

	if (!slot.span)
		return;

	uintptr_t owner = load_relaxed(slot.owner);

	if (slot.start != object || !guide_prepare(guide))
		pin_object(object, "a guide that cannot own it");
	else if (owner == SLOT_LOOSE)
		store_release(slot.owner, (uintptr_t)guide);
	else if (owner != (uintptr_t)guide)
		pin_object(object, SHARED_SITE);
}

/* Returns whether the guide did own the object. */
static bool drop_ownership(tobj_guide *guide, void *object)
{
	struct slot slot = slot_at(object);

	if (!slot.span || load_relaxed(slot.owner) != (uintptr_t)guide)
		return false;
	disown(slot.owner, guide, SLOT_LOOSE);
	return true;
}

static void *swap_word(tobj_guide *guide, void *object, uint64_t tags)
{
	char *old = word_address(exchange(&guide->word_, word_to_publish(object, tags)));

	if (old != object)
		drop_ownership(guide, old);
	return old;
}

static void *swap_object(tobj_guide *guide, void *object, uint64_t tags)
{
	adopt(guide, object);
	return swap_word(guide, object, tags);
}

void *tobj_new(size_t size)
{
	TOBJ_SCOPE;
	char *object =
		size <= MAX_OBJECT_SIZE && space.size ? cache_take(class_of_size(size)) : NULL;

	if (!object) {
		errno = ENOMEM;
		return NULL;
	}

	struct slot slot = known_slot(object);

	store_relaxed(slot.owner, SLOT_LOOSE);
	unpoison(object, slot.span->slot_size);
	return object;
}

struct slot slot_to_free(void *object)
{
	struct slot slot = slot_at(object);

	if (!slot.span || load_relaxed(slot.owner) < SLOT_LOOSE)
		log_abort("%p is freed twice, or through a copy of its guide", object);
	if (slot.start != object)
		log_abort("%p is freed, but is not the start of an object", object);
	return slot;
}

void tobj_delete(void *object)
{
	if (!space_contains(object)) {
		free(object);
		return;
	}

	TOBJ_SCOPE;
	struct slot slot = slot_to_free(object);
	uintptr_t owner = load_relaxed(slot.owner);

	/* As with free(), a pointer to the object may be left dangling. */
	if (is_guide(owner))
		disown(slot.owner, (tobj_guide *)owner, SLOT_SPARE);
	else
		slot_set_ownerless(slot, SLOT_SPARE);
	cache_retire(object, slot.span->slot_size);
}

void *tobj_exchange(tobj_guide *guide, void *object)
{
	TOBJ_SCOPE;
	return swap_object(guide, object, WORD_NEW);
}

void tobj_replace(tobj_guide *guide, void *object)
{
	TOBJ_SCOPE;
	void *old = swap_object(guide, object, WORD_NEW);

	if (old != object)
		tobj_delete(old);
}

void tobj_free(tobj_guide *guide)
{
	if (!tobj_is_empty(guide))
		tobj_replace(guide, NULL);
}

void *tobj_alloc(tobj_guide *guide, size_t size)
{
	TOBJ_SCOPE;
	void *object = tobj_new(size);

	if (object)
		tobj_replace(guide, object);
	return object;
}

void *tobj_resize(tobj_guide *guide, size_t size)
{
	TOBJ_SCOPE;
	void *old = tobj_get(guide);
	size_t old_size = space_contains(old) ? tobj_size(old) : malloc_usable_size(old);

	if (space_contains(old) && size <= old_size && class_size(class_of_size(size)) == old_size)
		return old;

	void *object = tobj_new(size);

	if (!object)
		return NULL;
	if (old)
		memcpy(object, old, MIN(size, old_size));
	tobj_replace(guide, object);
	return object;
}

bool tobj_compare_exchange(tobj_guide *guide, void **expected, void *object)
{
	TOBJ_SCOPE;
	void *found;

	while ((found = tobj_get(guide)) == *expected) {
		uint64_t word = load_relaxed(&guide->word_);

		if (found == object)
			return true;
		if (word_address(word) != found)
			continue;

		adopt(guide, object);
		if (compare_exchange(&guide->word_, &word, word_to_publish(object, WORD_NEW))) {
			drop_ownership(guide, found);
			return true;
		}
		drop_ownership(guide, object);
	}
	*expected = found;
	return false;
}

void *guide_transfer(tobj_guide *to, tobj_guide *from)
{
	if (to == from)
		return NULL;

	TOBJ_SCOPE;
	uint64_t word = exchange(&from->word_, 0);
	char *object = word_address(word);

	/* A dangling guide may name a slot that has since gone to another object. */
	if (drop_ownership(from, object))
		adopt(to, object);

	void *old = swap_word(to, object, word & ~WORD_MOVING);

	return old == object ? NULL : old;
}

void tobj_move(tobj_guide *to, tobj_guide *from)
{
	tobj_delete(guide_transfer(to, from));
}

static bool owns_object(const tobj_guide *guide)
{
	uint64_t word, again = word_peek(guide);

	/* The collector may move the object between our two reads. */
	do {
		word = again;

		struct slot slot = slot_at(word_address(word));

		if (slot.span && load_acquire(slot.owner) == (uintptr_t)guide)
			return true;
		again = word_peek(guide);
	} while (again != word);
	return false;
}

void tobj_forget(void *memory, size_t size)
{
	TOBJ_SCOPE;
	tobj_guide *guide = (tobj_guide *)roundup((uintptr_t)memory, sizeof(*guide));

	for (; (char *)(guide + 1) <= (char *)memory + size; guide++)
		if (owns_object(guide))
			swap_object(guide, NULL, 0);
}

void tobj_unpin(void *memory)
{
	TOBJ_SCOPE;
	tobj_guide *guide = memory;
	uint64_t word = load_acquire(&guide->word_);
	struct slot slot = slot_at(word_address(word));
	uintptr_t owner = SLOT_PINNED;

	if (slot.span && guide_prepare(guide) &&
	    compare_exchange(slot.owner, &owner, (uintptr_t)guide))
		compare_exchange(&guide->word_, &word,
				 word_to_publish(word_address(word), WORD_NEW));
}

size_t tobj_size(const void *object)
{
	struct slot slot = slot_at(object);

	return slot.span && slot.start == object ? slot.span->slot_size : 0;
}

enum tobj_heap tobj_heap_of(const tobj_guide *guide)
{
	char *object = word_address(load_acquire(&guide->word_));

	return space_contains(object) ? heap_of_address(object) : TOBJ_HEAP_NONE;
}
