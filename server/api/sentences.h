/* sentences.h - building the server's state into text for people. */
#pragma once

#include "common/arena.h"
#include "common/units.h"
#include "server/api/api.h"

struct sentences {
	struct arena *arena;
	char **lines;
	size_t n_lines;
};

#define say(sentences, ...)                                \
	ARENA_APPEND((sentences)->arena, sentences, lines, \
		     arena_printf((sentences)->arena, __VA_ARGS__))

#define SIZE(pages) format_size((pages)*PAGE_BYTES).text

/* Less memory than this is not worth a sentence. */
enum {
	NOTABLE_PAGES = 256
};
