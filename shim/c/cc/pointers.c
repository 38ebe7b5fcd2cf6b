#include "shim/c/cc/pointers.h"

#include <string.h>

#include "shim/c/cc/stack.h"
#include "shim/c/guide.h"
#include "shim/c/guide_map.h"
#include "shim/c/owners.h"
#include "shim/c/pins.h"
#include "shim/c/scan.h"
#include "shim/c/tierobj/rewritten.h"

static bool is_aligned(const volatile void *guide)
{
	return (uintptr_t)guide % sizeof(tobj_guide) == 0;
}

static bool looks_like_guide(uint64_t word)
{
	return word & WORD_GUIDE && space_contains(word_address(word));
}

struct slot pointer_read(const tobj_guide *guide, uint64_t *word)
{
	/* The collector may move the object between our two reads. */
	for (uint64_t again = word_peek(guide); looks_like_guide(*word = again);) {
		struct slot slot = slot_at(word_address(*word));

		if (slot.span && slot_is_owned_by(slot, guide))
			return slot;
		if ((again = word_peek(guide)) == *word)
			break;
	}
	return (struct slot){ 0 };
}

/* A guide's word in a place that does not own the object is a copy that was made byte by byte. */
static void *value_of_ownerless(uint64_t word)
{
	if (!looks_like_guide(word) || !load_relaxed(&tobj_cc_space_.guide_size) ||
	    !slot_at(word_address(word)).span)
		return (void *)word;
	pin_object(word_address(word), "a pointer that was copied byte by byte");
	return word_address(word);
}

/* The registry costs a cache miss, so it is asked only if the word could be something else. */
static bool reads_as_guide(const tobj_guide *guide, uint64_t *word)
{
	*word = load_acquire(&guide->word_);
	if (looks_like_guide(*word) && load_relaxed(&tobj_cc_space_.guide_size) &&
	    guide_map_has(guide))
		return true;
	return pointer_read(guide, word).span;
}

static void *read_value(tobj_guide *guide, uint64_t *word)
{
	while (reads_as_guide(guide, word))
		if (guide_try_access(guide, *word))
			return word_address(*word);
	return value_of_ownerless(*word);
}

void *tobj_cc_touch_(const volatile void *guide)
{
	uint64_t word;

	return read_value((tobj_guide *)guide, &word);
}

uint64_t pointer_attach(tobj_guide *guide, const void *value, uint64_t tags)
{
	struct slot slot = slot_at(value);

	/* From now on only the registry can tell a guide from an integer. */
	if (looks_like_guide((uintptr_t)value))
		store_relaxed(&tobj_cc_space_.guide_size, 0);
	if (!slot.span)
		return (uintptr_t)value;
	if (!is_aligned(guide) || (stack_contains(guide) && !guide_map_has(guide)) ||
	    !guide_prepare(guide))
		pin_object(value, "an annotated pointer that is packed or short-lived");
	else if (!slot_add_owner(slot, guide))
		pin_object(value, SHARED_SITE);
	else
		return word_to_publish(value, tags);
	return (uintptr_t)value;
}

static struct slot slot_of_word(uint64_t word)
{
	return word & WORD_GUIDE ? slot_at(word_address(word)) : (struct slot){ 0 };
}

/*
 * The guide has held `word`, or was about to, and now holds `present_word`. Removes it as an owner
 * of the first object, unless both are the same. Returns the pointer that `word` stood for.
 */
static void *drop_ownership(tobj_guide *guide, uint64_t word, uint64_t present_word)
{
	struct slot slot = slot_of_word(word);

	if (!slot.span)
		return (void *)word;
	if (slot.owner == slot_of_word(present_word).owner)
		return word_address(word);
	if (slot_remove_owner(slot, guide))
		return word_address(word);
	if (is_pinned(load_relaxed(slot.owner)))
		return value_of_ownerless(word);
	return (void *)word;
}

uint64_t pointer_detach(tobj_guide *guide)
{
	uint64_t word;

	while (pointer_read(guide, &word).span) {
		if (compare_exchange(&guide->word_, &word, (uintptr_t)word_address(word))) {
			drop_ownership(guide, word, 0);
			return word;
		}
	}
	return 0;
}

static void *swap(tobj_guide *guide, const void *value, uint64_t tags)
{
	uint64_t word = pointer_attach(guide, value, tags);
	void *old;

	if (is_aligned(guide))
		return drop_ownership(guide, exchange(&guide->word_, word), word);
	memcpy(&old, guide, sizeof(old));
	memcpy(guide, &word, sizeof(word));
	return old;
}

void *tobj_cc_swap_(volatile void *guide, const volatile void *value)
{
	TOBJ_SCOPE;
	return swap((tobj_guide *)guide, (const void *)value, WORD_NEW);
}

int tobj_cc_compare_swap_(volatile void *memory, void *expected, const volatile void *value,
			  const char *site)
{
	TOBJ_SCOPE;
	tobj_guide *guide = (tobj_guide *)memory;
	tobj_cc_pointer_ *wanted = expected, found;

	for (uint64_t word; (found = read_value(guide, &word)) == *wanted;) {
		if (found == value)
			return true;
		/* The read may have changed the tags. */
		if (word & WORD_GUIDE && word_address(word_peek(guide)) == word_address(word))
			word = word_peek(guide);

		uint64_t fresh = pointer_attach(guide, (const void *)value, WORD_NEW), seen = word;

		if (compare_exchange(&guide->word_, &seen, fresh)) {
			drop_ownership(guide, word, fresh);
			return true;
		}
		drop_ownership(guide, fresh, seen);
	}
	if (site)
		pin_object(found, site);
	*wanted = found;
	return false;
}

/* Handing an object over is no use of it, so it is read as in a scan, and keeps its age. */
void tobj_cc_copy_pointer_(volatile void *to, const volatile void *from)
{
	TOBJ_SCOPE;
	uint64_t word;

	scan_depth++;
	void *value = read_value((tobj_guide *)from, &word);
	scan_depth--;
	swap((tobj_guide *)to, value, word & WORD_GUIDE ? word : WORD_NEW);
}

void tobj_cc_pin_(const volatile void *address, const char *site)
{
	pin_object(address, site);
}

void tobj_cc_pin_unless_same_(unsigned long a, unsigned long b, const char *site)
{
	TOBJ_SCOPE;

	if (slot_at((void *)a).owner == slot_at((void *)b).owner)
		return;
	pin_object((void *)a, site);
	pin_object((void *)b, site);
}

/* A loose object may go on to a caller that has requested one, as its scope is open. */
void tobj_cc_pin_result_(const volatile void *address, const char *site)
{
	TOBJ_SCOPE;
	struct slot slot = slot_at((const void *)address);

	if (!tobj_cc_requests_ || !slot.span || load_relaxed(slot.owner) != SLOT_LOOSE)
		pin_object(address, site);
}
