/* arena.h - memory for building one message, all freed together. All zero is empty. */
#pragma once

#include "common/cleanup.h"
#include "common/vec.h"

struct arena {
	VEC(void *) blocks;
};

#define autoarena cleanup_with(arena_free)

void *arena_alloc(struct arena *arena, size_t size);
printf_like(2, 3) char *arena_printf(struct arena *arena, const char *format, ...);
void arena_free(struct arena *arena);

/* An array of `count` elements, with room for one more. */
void *arena_grow(struct arena *arena, void *array, size_t count, size_t size);

/* A protobuf-c message: ARENA_NEW(arena, Tierd__V1__Region, tierd__v1__region). */
#define ARENA_NEW(arena, type, prefix)                         \
	({                                                     \
		type *new_ = arena_alloc(arena, sizeof(type)); \
		prefix##__init(new_);                          \
		new_;                                          \
	})

/* Add to a message's repeated field, and give back what was added. */
#define ARENA_APPEND(arena, message, field, value)                                           \
	({                                                                                   \
		__auto_type added_ = (value);                                                \
		(message)->field = arena_grow(arena, (message)->field, (message)->n_##field, \
					      sizeof(*(message)->field));                    \
		(message)->field[(message)->n_##field++] = added_;                           \
		added_;                                                                      \
	})
