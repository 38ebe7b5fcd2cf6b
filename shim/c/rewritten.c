#include "shim/c/tierobj/rewritten.h"

#include <errno.h>
#include <malloc.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "shim/c/guide.h"
#include "shim/c/lifecycle.h"
#include "shim/c/span.h"

/* A product too large for any allocator stays too large. */
static size_t product(size_t count, size_t size)
{
	size_t result;

	return __builtin_mul_overflow(count, size, &result) ? SIZE_MAX : result;
}

void *tobj_cc_malloc_(size_t size)
{
	start_unless_decided();
	return tobj_new(size);
}

void *tobj_cc_calloc_(size_t count, size_t size)
{
	void *object = tobj_cc_malloc_(product(count, size));

	return object ? memset(object, 0, count * size) : NULL;
}

char *tobj_cc_strndup_(const char *text, size_t limit)
{
	size_t length = strnlen(text, limit);
	char *copy = tobj_cc_malloc_(length + 1);

	if (copy)
		*(char *)mempcpy(copy, text, length) = '\0';
	return copy;
}

char *tobj_cc_strdup_(const char *text)
{
	return tobj_cc_strndup_(text, strlen(text));
}

size_t tobj_cc_usable_size_(void *memory)
{
	return space_contains(memory) ? tobj_size(memory) : malloc_usable_size(memory);
}

void *tobj_cc_realloc_(void *memory, size_t size)
{
	size_t old_size = tobj_cc_usable_size_(memory);

	if (memory && !size) {
		tobj_delete(memory);
		return NULL;
	}
	if (space_contains(memory) && size <= old_size &&
	    class_size(class_of_size(size)) == old_size) {
		guide_loosen(memory);
		return memory;
	}

	void *object = tobj_cc_malloc_(size);

	if (object && memory) {
		memcpy(object, memory, MIN(size, old_size));
		tobj_delete(memory);
	}
	return object;
}

void *tobj_cc_reallocarray_(void *memory, size_t count, size_t size)
{
	return tobj_cc_realloc_(memory, product(count, size));
}

void *tobj_cc_realloc_any_(void *memory, size_t size)
{
	return space_contains(memory) ? tobj_cc_realloc_(memory, size) : realloc(memory, size);
}

void *tobj_cc_reallocarray_any_(void *memory, size_t count, size_t size)
{
	return tobj_cc_realloc_any_(memory, product(count, size));
}

void *tobj_cc_rehome_(const void *block)
{
	void *memory = (void *)block;

	if (!memory || space_contains(memory))
		return memory;
	return tobj_cc_realloc_(memory, MAX(malloc_usable_size(memory), 1)) ?: memory;
}

int tobj_cc_vasprintf_(char **text, const char *format, va_list arguments)
{
	int length = vasprintf(text, format, arguments);

	if (length >= 0)
		*text = tobj_cc_rehome_(*text);
	return length;
}

int tobj_cc_asprintf_(char **text, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	int length = tobj_cc_vasprintf_(text, format, arguments);
	va_end(arguments);
	return length;
}

void tobj_cc_free_(void *memory)
{
	tobj_delete(memory);
}

void tobj_cc_forget_(const volatile void *memory, size_t size)
{
	if (load_relaxed(&space.size))
		tobj_forget((void *)memory, size);
}

void tobj_cc_free_holder_(void *memory)
{
	struct slot slot = slot_at(memory);

	/* One of our objects that holds a guide has been pinned for it. */
	if (!space_contains(memory) || (slot.span && load_relaxed(slot.owner) == SLOT_PINNED))
		tobj_cc_forget_(memory, tobj_cc_usable_size_(memory));
	tobj_delete(memory);
}

void *tobj_cc_memset_(void *memory, int byte, size_t size)
{
	tobj_cc_forget_(memory, size);
	return memset(memory, byte, size);
}

int tobj_cc_munmap_(void *memory, size_t size)
{
	tobj_cc_forget_(memory, size);
	return munmap(memory, size);
}

void *tobj_cc_exchange_(volatile void *guide, const volatile void *object)
{
	return tobj_exchange((tobj_guide *)guide, (void *)object);
}

int tobj_cc_cas_(volatile void *guide, void *expected, const volatile void *object)
{
	return tobj_compare_exchange((tobj_guide *)guide, expected, (void *)object);
}

void tobj_cc_transfer_(volatile void *to, volatile void *from)
{
	guide_transfer((tobj_guide *)to, (tobj_guide *)from);
}

void tobj_cc_claim_(const volatile void *holder, size_t offset)
{
	tobj_guide *guide = (tobj_guide *)((char *)holder + offset);

	tobj_exchange(guide, word_address(load_relaxed(&guide->word_)));
}
