#include "common/arena.h"

#include <stdarg.h>

void *arena_alloc(struct arena *arena, size_t size)
{
	vec_push(&arena->blocks, xcalloc(1, size));
	return *vec_last(&arena->blocks);
}

char *arena_printf(struct arena *arena, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	size_t size = vsnprintf(NULL, 0, format, arguments) + 1;
	va_end(arguments);

	char *text = arena_alloc(arena, size);

	va_start(arguments, format);
	vsnprintf(text, size, format, arguments);
	va_end(arguments);
	return text;
}

void *arena_grow(struct arena *arena, void *array, size_t count, size_t size)
{
	/* The capacity is always the next power of two. */
	if (count & (count - 1))
		return array;

	void *grown = arena_alloc(arena, (count ? 2 * count : 1) * size);

	return count ? memcpy(grown, array, count * size) : grown;
}

void arena_free(struct arena *arena)
{
	vec_each(block, &arena->blocks)
		free(*block);
	vec_free(&arena->blocks);
}
