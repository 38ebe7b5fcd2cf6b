/* reasons.h - the server's state in sentences. */
#pragma once

#include "common/arena.h"
#include "server/api/api.h"

struct sentences {
	struct arena *arena;
	char **lines;
	size_t n_lines;
};

#define say(sentences, ...)                                \
	ARENA_APPEND((sentences)->arena, sentences, lines, \
		     arena_printf((sentences)->arena, __VA_ARGS__))

const char *process_activity(const struct api *api, const struct process *process);
void process_warnings(const struct api *api, struct process *process, struct sentences *out);
/* Why its pages last moved, or did not. */
void process_reasons(const struct api *api, struct process *process, struct sentences *out);
void host_warnings(const struct api *api, struct sentences *out);
