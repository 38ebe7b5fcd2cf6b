/*
 * allocators.c - malloc() and its kin, for rewritten code.
 *
 * An object gets a byte more than was asked for, so that an address just past its end still lies
 * in its slot, and pins or owns the right object. A freed slot is reused at once, as with free().
 *
 * A wrapper such as xmalloc() serves both annotated and ordinary pointers. So a caller whose result
 * is for an annotated pointer raises tobj_cc_requests_ during the call, and the `any` variants
 * make an object only while it is raised.
 */
#include <errno.h>
#include <malloc.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "shim/c/cache.h"
#include "shim/c/cc/holders.h"
#include "shim/c/guide.h"
#include "shim/c/lifecycle.h"
#include "shim/c/owners.h"
#include "shim/c/tierobj/rewritten.h"

/* From this size on, calloc() has the kernel zero the pages. Below it memset() is quicker. */
#define MIN_LAZY_ZERO_BYTES MIB

__thread unsigned tobj_cc_requests_;

/* A product too large for any allocator stays too large. */
static size_t product(size_t count, size_t size)
{
	size_t result;

	return __builtin_mul_overflow(count, size, &result) ? SIZE_MAX : result;
}

void *tobj_start_and_new_(size_t size)
{
	start_unless_decided();
	return tobj_new(size);
}

void *tobj_cc_malloc_(size_t size)
{
	return tobj_start_and_new_(size + (size < SIZE_MAX));
}

void *tobj_cc_calloc_(size_t count, size_t size)
{
	void *object = tobj_cc_malloc_(product(count, size));

	if (!object)
		return NULL;
	/* A large one has whole pages to itself, which then take no memory until they are used. */
	if (count * size >= MIN_LAZY_ZERO_BYTES &&
	    madvise(object, count * size, MADV_DONTNEED) == 0)
		return object;
	return memset(object, 0, count * size);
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
	return space_contains(memory) ? subtract_or_zero(tobj_size(memory), 1)
				      : malloc_usable_size(memory);
}

void tobj_cc_free_(void *memory)
{
	if (!space_contains(memory)) {
		if (memory && load_relaxed(&space.size))
			tobj_cc_forget_(memory, malloc_usable_size(memory));
		free(memory);
		return;
	}

	TOBJ_SCOPE;
	struct slot slot = slot_to_free(memory);

	/* An object that holds a guide has been pinned for it. */
	if (is_pinned(load_relaxed(slot.owner)))
		tobj_cc_forget_(memory, slot.span->slot_size);
	slot_set_ownerless(slot, SLOT_SPARE);
	cache_give(memory);
}

/* If the new size needs the same class, makes the object loose, as a new one would be. */
static bool stays_in_place(void *memory, size_t size)
{
	if (!space_contains(memory) || size >= tobj_size(memory) ||
	    class_size(class_of_size(size + 1)) != tobj_size(memory))
		return false;

	TOBJ_SCOPE;
	struct slot slot = slot_to_free(memory);

	if (is_pinned(load_relaxed(slot.owner)))
		return false;
	slot_set_ownerless(slot, SLOT_LOOSE);
	return true;
}

static void *move_block(void *memory, size_t size, bool to_object)
{
	if (!to_object && !space_contains(memory))
		return realloc(memory, size);

	size_t old_size = tobj_cc_usable_size_(memory);
	void *moved = to_object ? tobj_cc_malloc_(size) : malloc(size);

	if (moved && memory) {
		memcpy(moved, memory, MIN(size, old_size));
		tobj_cc_free_(memory);
	}
	return moved;
}

static void *reallocate(void *memory, size_t size, bool to_object)
{
	if (memory && !size) {
		tobj_cc_free_(memory);
		return NULL;
	}
	if (stays_in_place(memory, size))
		return memory;

	size_t old_size = load_relaxed(&space.size) ? tobj_cc_usable_size_(memory) : 0;

	if (!holder_has_guides(memory, old_size))
		return move_block(memory, size, to_object);
	/* Each move visits every guide, so an array that grows by one must seldom move. */
	if (size <= old_size && size > old_size / 2)
		return memory;
	if (size > old_size)
		size = MAX(size, old_size + old_size / 4);

	TOBJ_SCOPE;
	struct detached detached = holder_detach(memory, old_size);

	tobj_cc_forget_(memory, old_size);

	/* A block with guides stays with malloc(), since as an object it would be pinned anyway. */
	void *moved = move_block(memory, size, false);

	if (moved)
		holder_attach(&detached, moved, size);
	else
		holder_attach(&detached, memory, old_size);
	return moved;
}

void *tobj_cc_realloc_(void *memory, size_t size)
{
	return reallocate(memory, size, true);
}

void *tobj_cc_reallocarray_(void *memory, size_t count, size_t size)
{
	return tobj_cc_realloc_(memory, product(count, size));
}

/*
 * The result of realloc() may be an object only if its argument could move. A pinned object's
 * address may be in a variable that no scope covers, and the result would go there too.
 */
static bool is_movable(void *memory)
{
	if (!space_contains(memory))
		return false;

	TOBJ_SCOPE;
	return !is_pinned(load_relaxed(slot_to_free(memory).owner));
}

void *tobj_cc_realloc_any_(void *memory, size_t size)
{
	return reallocate(memory, size, tobj_cc_requests_ || is_movable(memory));
}

void *tobj_cc_reallocarray_any_(void *memory, size_t count, size_t size)
{
	return tobj_cc_realloc_any_(memory, product(count, size));
}

void *tobj_cc_malloc_any_(size_t size)
{
	return tobj_cc_requests_ ? tobj_cc_malloc_(size) : malloc(size);
}

void *tobj_cc_calloc_any_(size_t count, size_t size)
{
	return tobj_cc_requests_ ? tobj_cc_calloc_(count, size) : calloc(count, size);
}

char *tobj_cc_strdup_any_(const char *text)
{
	return tobj_cc_requests_ ? tobj_cc_strdup_(text) : strdup(text);
}

char *tobj_cc_strndup_any_(const char *text, size_t limit)
{
	return tobj_cc_requests_ ? tobj_cc_strndup_(text, limit) : strndup(text, limit);
}

void *tobj_cc_rehome_(const void *block)
{
	void *memory = (void *)block;

	if (!memory || space_contains(memory))
		return memory;

	void *object = tobj_cc_realloc_(memory, MAX(malloc_usable_size(memory), 1));

	return object ? object : memory;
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

int tobj_cc_vasprintf_any_(char **text, const char *format, va_list arguments)
{
	return tobj_cc_requests_ ? tobj_cc_vasprintf_(text, format, arguments)
				 : vasprintf(text, format, arguments);
}

int tobj_cc_asprintf_any_(char **text, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	int length = tobj_cc_vasprintf_any_(text, format, arguments);
	va_end(arguments);
	return length;
}

int tobj_cc_vasprintf_guide_(volatile void *guide, const char *format, va_list arguments)
{
	char *text;
	int length = tobj_cc_vasprintf_(&text, format, arguments);

	if (length >= 0)
		tobj_cc_swap_(guide, text);
	return length;
}

int tobj_cc_asprintf_guide_(volatile void *guide, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	int length = tobj_cc_vasprintf_guide_(guide, format, arguments);
	va_end(arguments);
	return length;
}

/* The C library would reallocate the buffer with its own allocator. */
long tobj_cc_getdelim_(char **line, size_t *size, int delimiter, void *file)
{
	if (!line || !size || !space_contains(*line))
		return getdelim(line, size, delimiter, file);

	char *fresh = NULL;
	size_t fresh_size = 0;
	ssize_t length = getdelim(&fresh, &fresh_size, delimiter, file);

	if (length >= 0 && (size_t)length >= *size) {
		tobj_cc_free_(*line);
		*line = fresh;
		*size = fresh_size;
		return length;
	}
	if (length >= 0)
		memcpy(*line, fresh, length + 1);
	free(fresh);
	return length;
}

long tobj_cc_getline_(char **line, size_t *size, void *file)
{
	return tobj_cc_getdelim_(line, size, '\n', file);
}
