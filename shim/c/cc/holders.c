#include "shim/c/cc/holders.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "shim/c/cc/pointers.h"
#include "shim/c/cc/stack.h"
#include "shim/c/guide.h"
#include "shim/c/guide_map.h"
#include "shim/c/pins.h"
#include "shim/c/tierobj/rewritten.h"
#include "shim/c/visit.h"

#define COPY_SITE "a copy of the memory that holds its pointer"

bool holder_has_guides(const volatile void *holder, size_t size)
{
	return guide_map_next((uintptr_t)holder, (uintptr_t)holder + size);
}

void *tobj_cc_expose_(const volatile void *memory, size_t size, const char *site)
{
	guide_map_each(guide, memory, size) {
		TOBJ_SCOPE;
		uint64_t word;

		if (pointer_read(guide, &word).span)
			pin_object(tobj_cc_touch_(guide), site);
	}
	return (void *)memory;
}

void *tobj_cc_expose_vector_(const volatile void *vector, const char *site)
{
	const tobj_guide *words = (const tobj_guide *)vector;
	size_t count = 0;

	while (words && word_peek(&words[count]))
		count++;
	return tobj_cc_expose_(vector, count * sizeof(*words), site);
}

void tobj_cc_overwrite_(const volatile void *memory, size_t size)
{
	guide_map_each(guide, memory, size) {
		TOBJ_SCOPE;
		pointer_detach(guide);
	}
}

void tobj_cc_forget_(const volatile void *memory, size_t size)
{
	if (!holder_has_guides(memory, size))
		return;

	TOBJ_SCOPE;
	guide_map_each(guide, memory, size) {
		pointer_detach(guide);
		guide_map_remove(guide);
	}
	visits_leave_range((const void *)memory, size);
}

int tobj_cc_munmap_(void *memory, size_t size)
{
	tobj_cc_forget_(memory, size);
	return munmap(memory, size);
}

struct detached holder_detach(const void *holder, size_t size)
{
	struct detached detached = { 0 };
	size_t capacity = 0;

	guide_map_each(guide, holder, size)
		capacity++;
	if (capacity)
		detached.guides = calloc(capacity, sizeof(*detached.guides));
	/* Without a list they could not be attached again, so their objects are pinned instead. */
	if (!detached.guides) {
		tobj_cc_expose_(holder, size, COPY_SITE);
		return detached;
	}
	guide_map_each(guide, holder, size) {
		uint64_t word = detached.count < capacity ? pointer_detach(guide) : 0;

		if (word)
			detached.guides[detached.count++] =
				(struct detached_guide){ (char *)guide - (const char *)holder,
							 word };
	}
	return detached;
}

/* Make a guide of the ordinary pointer that is there. */
static void claim(void *place, uint64_t tags)
{
	tobj_guide *guide = place;
	void *value;

	memcpy(&value, place, sizeof(value));
	if (!space_contains(value))
		return;

	uint64_t word = pointer_attach(guide, value, tags & ~WORD_MOVING);

	if (word != (uintptr_t)value)
		store_release(&guide->word_, word);
}

void holder_attach(struct detached *detached, void *holder, size_t size)
{
	for (size_t i = 0; i < detached->count; i++)
		if (detached->guides[i].offset + sizeof(tobj_guide) <= size)
			claim((char *)holder + detached->guides[i].offset,
			      detached->guides[i].word);
	free(detached->guides);
}

void tobj_cc_before_copy_(void *to, const void *from, size_t size)
{
	if (guide_map_may_have(from, size))
		tobj_cc_expose_(from, size, COPY_SITE);
	if (guide_map_may_have(to, size))
		tobj_cc_overwrite_(to, size);
}

/* Afterwards each object has two owners, unless the copy has overwritten the first. */
void *tobj_cc_copy_holders_(void *to, const void *from, size_t size)
{
	TOBJ_SCOPE;
	struct detached detached = holder_detach(from, size);

	tobj_cc_overwrite_(to, size);
	memmove(to, from, size);
	for (size_t i = 0; i < detached.count; i++) {
		char *source = (char *)from + detached.guides[i].offset;

		if ((uintptr_t)source - (uintptr_t)to >= size)
			claim(source, detached.guides[i].word);
	}
	holder_attach(&detached, to, size);
	return to;
}

/* Elements change places, so an offset at which any had a guide is claimed in all of them. */
void tobj_cc_qsort_(void *array, size_t count, size_t size,
		    int (*compare)(const void *, const void *))
{
	if (!holder_has_guides(array, count * size)) {
		qsort(array, count, size, compare);
		return;
	}

	TOBJ_SCOPE;
	struct detached detached = holder_detach(array, count * size);

	qsort(array, count, size, compare);
	for (size_t offset = 0; offset < size; offset++) {
		bool had_guide = false;

		for (size_t i = 0; i < detached.count && !had_guide; i++)
			had_guide = detached.guides[i].offset % size == offset;
		for (size_t i = 0; had_guide && i < count; i++)
			claim((char *)array + i * size + offset, WORD_NEW);
	}
	free(detached.guides);
}

/* A layout repeats, so that of an element serves for an array. */
#define each_word(offset, kind, size, layout)                                   \
	for (size_t offset = 0, length_ = strlen(layout), kind;                 \
	     (offset) + sizeof(void *) <= (size) &&                             \
	     ((kind) = (uint8_t)(layout)[(offset) / sizeof(void *) % length_]); \
	     (offset) += sizeof(void *))

static void *word_at(const volatile void *record, size_t offset)
{
	void *value;

	memcpy(&value, (const char *)record + offset, sizeof(value));
	return value;
}

void *tobj_cc_pin_all_(const volatile void *record, size_t size, const char *layout,
		       const char *site)
{
	/* In a packed struct a pointer may begin at any byte. */
	for (size_t offset = 0; !*layout && offset + sizeof(void *) <= size; offset++)
		pin_object(word_at(record, offset), site);
	if (*layout)
		each_word(offset, kind, size, layout)
			if (kind != TOBJ_LAYOUT_DATA_)
				pin_object(word_at(record, offset), site);
	return (void *)record;
}

/* Make guides of the annotated words, and pin what the other pointers point to. */
static void claim_all(void *holder, size_t size, const char *layout, const char *site)
{
	TOBJ_SCOPE;

	if (!*layout) {
		tobj_cc_pin_all_(holder, size, layout, site);
		return;
	}
	each_word(offset, kind, size, layout) {
		if (kind == TOBJ_LAYOUT_GUIDE_)
			claim((char *)holder + offset, WORD_NEW);
		else if (kind == TOBJ_LAYOUT_POINTER_)
			pin_object(word_at(holder, offset), site);
	}
}

void *tobj_cc_declare_(const volatile void *holder, size_t size, const char *layout,
		       const char *site)
{
	stack_note_holder((const void *)holder);
	if (*layout)
		each_word(offset, kind, size, layout)
			if (kind == TOBJ_LAYOUT_GUIDE_)
				guide_map_add((tobj_guide *)((const char *)holder + offset));
	if (site)
		claim_all((void *)holder, size, layout, site);
	return NULL;
}

void *tobj_cc_assign_(volatile void *holder, const void *value, size_t size, const char *layout,
		      const char *site)
{
	TOBJ_SCOPE;

	tobj_cc_overwrite_(holder, size);
	claim_all(memcpy((void *)holder, value, size), size, layout, site);
	return (void *)value;
}

void *tobj_cc_read_all_(void *copy, const volatile void *holder, size_t size)
{
	memcpy(copy, (const void *)holder, size);
	guide_map_each(guide, holder, size) {
		void *value = tobj_cc_get_(guide);

		memcpy((char *)copy + ((char *)guide - (const char *)holder), &value,
		       sizeof(value));
	}
	return copy;
}
