#include "shim/c/owners.h"

#include <pthread.h>
#include <stdlib.h>

#include "shim/c/guide_map.h"
#include "shim/c/hold.h"
#include "shim/c/visit.h"

struct pair {
	tobj_guide *guides[2];
};

/* Held to read a pair, and to change a registry entry that names one. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

void pairs_lock(void)
{
	pthread_mutex_lock(&lock);
}

void pairs_unlock(void)
{
	pthread_mutex_unlock(&lock);
}

/* Reads the registry entry. If that names a pair, returns it with the lock held. */
static struct pair *lock_pair(struct slot slot, uintptr_t *owner)
{
	if (!is_pair(*owner = load_acquire(slot.owner)))
		return NULL;
	pairs_lock();
	if (is_pair(*owner = load_acquire(slot.owner)))
		return (struct pair *)(*owner - SLOT_PAIRED);
	pairs_unlock();
	return NULL;
}

static bool is_in_pair(const struct pair *pair, const tobj_guide *guide)
{
	return pair->guides[0] == guide || pair->guides[1] == guide;
}

static void end_pair(struct slot slot, struct pair *pair, uintptr_t state)
{
	store_release(slot.owner, state);
	pairs_unlock();
	free(pair);
}

bool slot_is_owned_by(struct slot slot, const tobj_guide *guide)
{
	uintptr_t owner;
	struct pair *pair = lock_pair(slot, &owner);

	if (!pair)
		return owner == (uintptr_t)guide;

	bool owned = is_in_pair(pair, guide);

	pairs_unlock();
	return owned;
}

static bool form_pair(struct slot slot, uintptr_t first, tobj_guide *second)
{
	struct pair *pair = malloc(sizeof(*pair));

	if (!pair)
		return false;
	*pair = (struct pair){ { (tobj_guide *)first, second } };
	if (!compare_exchange(slot.owner, &first, (uintptr_t)pair + SLOT_PAIRED)) {
		free(pair);
		return false;
	}
	visit_end_for((tobj_guide *)first);
	return true; /* NOLINT(clang-analyzer-unix.Malloc): the registry has the pair */
}

bool slot_add_owner(struct slot slot, tobj_guide *guide)
{
	uintptr_t owner = load_relaxed(slot.owner);

	if (owner == SLOT_LOOSE)
		return compare_exchange(slot.owner, &owner, (uintptr_t)guide);
	if (is_guide(owner) && owner != (uintptr_t)guide)
		return form_pair(slot, owner, guide);
	return slot_is_owned_by(slot, guide);
}

/*
 * A scope may have the address from the guide that is leaving the pair. Mark the one that remains
 * as scanned, so that hold.c counts the object as in use although it is not warmed.
 */
unsanitized static void note_shared_use(tobj_guide *guide, struct slot slot)
{
	if (holding())
		hold_if_long_scope(slot.start);
	if (!guide_map_has(guide))
		return;
	for (uint64_t word = word_peek(guide);
	     word_names_slot(word, slot.start, slot.span->slot_size) &&
	     !compare_exchange(&guide->word_, &word, (word | WORD_SCANNED) & ~WORD_MOVING);)
		continue;
}

bool slot_remove_owner(struct slot slot, const tobj_guide *guide)
{
	for (uintptr_t owner;;) {
		struct pair *pair = lock_pair(slot, &owner);

		if (pair && is_in_pair(pair, guide)) {
			tobj_guide *other = pair->guides[pair->guides[0] == guide];

			note_shared_use(other, slot);
			end_pair(slot, pair, (uintptr_t)other);
			return true;
		}
		if (pair)
			pairs_unlock();
		if (owner != (uintptr_t)guide)
			return false;
		if (compare_exchange(slot.owner, &owner, SLOT_LOOSE)) {
			visit_end_for(guide);
			return true;
		}
	}
}

/* Leave an ordinary pointer in the guide. If it is not on the map, its memory may be gone. */
unsanitized static void strip_tags(tobj_guide *guide, struct slot slot)
{
	if (!guide_map_has(guide))
		return;
	for (uint64_t word = word_peek(guide);
	     word_names_slot(word, slot.start, slot.span->slot_size) &&
	     !compare_exchange(&guide->word_, &word, (uintptr_t)word_address(word));)
		continue;
}

void slot_set_ownerless(struct slot slot, uintptr_t state)
{
	for (uintptr_t owner;;) {
		struct pair *pair = lock_pair(slot, &owner);

		if (pair) {
			strip_tags(pair->guides[0], slot);
			strip_tags(pair->guides[1], slot);
			end_pair(slot, pair, state);
			return;
		}
		/* Only a dangling address leads to a slot without an object. */
		if (owner < SLOT_LOOSE)
			return;
		if (is_guide(owner))
			strip_tags((tobj_guide *)owner, slot);
		if (compare_exchange(slot.owner, &owner, state)) {
			if (is_guide(owner))
				visit_end_for((tobj_guide *)owner);
			return;
		}
	}
}
