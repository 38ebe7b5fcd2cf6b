/* warning_list.h - warnings, each a sentence for people and a code for programs. */
#pragma once

#include "server/api/sentences.h"
#include "tierd/v1/tiering.pb-c.h"

/* Their names are part of the API; docs/monitoring.md explains each. */
enum warning_code {
	WARNING_LIMIT_NOT_MET,
	WARNING_BUDGET_BROKEN,
	WARNING_CLASS_MISSING,
	WARNING_MATCHES_NOTHING,
	WARNING_OPEN_NAME,
	WARNING_ANNOTATION_REFUSED,
	WARNING_RELOAD_FAILED,
	WARNING_DATABASE_UNWRITABLE,
	WARNING_OVERCOMMITTED,
	WARNING_PAUSED,
	WARNING_DRAIN_STOPPED,
	WARNING_MOVES_HELD_BACK,
	WARNING_MOVE_FAILED,
	WARNING_RECLAIM_LIMITED,
	WARNING_SWAP_UNAVAILABLE,
	WARNING_PARTLY_FOLLOWED,
	WARNING_NO_EVIDENCE,
	WARNING_STUCK,
	WARNING_NODE_OFFLINE,
	WARNING_HOST_SETUP,
	WARNING_SLOW_TIER_SATURATED,
	WARNING_MORE,
	WARNING_CODES
};

const char *warning_code_name(enum warning_code code);

struct warning_list {
	struct arena *arena;
	char **lines;
	Tierd__V1__Warning **coded;
	size_t n_lines, n_coded;
	bool has[WARNING_CODES];
};

/* Takes a sentence from the list's arena, unless it has been said already. */
void warning_list_add(struct warning_list *list, enum warning_code code, char *sentence);

#define add_warning(list, code, ...) \
	warning_list_add(list, code, arena_printf((list)->arena, __VA_ARGS__))

#define SET_WARNINGS(message, list)                                                    \
	do {                                                                           \
		(message)->warnings = (list)->lines;                                   \
		(message)->coded_warnings = (list)->coded;                             \
		(message)->n_warnings = (message)->n_coded_warnings = (list)->n_lines; \
	} while (0)
