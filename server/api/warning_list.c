#include "server/api/warning_list.h"

const char *warning_code_name(enum warning_code code)
{
	static const char *const names[WARNING_CODES] = {
		[WARNING_LIMIT_NOT_MET] = "limit-not-met",
		[WARNING_BUDGET_BROKEN] = "budget-broken",
		[WARNING_CLASS_MISSING] = "class-missing",
		[WARNING_MATCHES_NOTHING] = "matches-nothing",
		[WARNING_OPEN_NAME] = "open-name",
		[WARNING_ANNOTATION_REFUSED] = "annotation-refused",
		[WARNING_RELOAD_FAILED] = "reload-failed",
		[WARNING_DATABASE_UNWRITABLE] = "database-unwritable",
		[WARNING_OVERCOMMITTED] = "overcommitted",
		[WARNING_PAUSED] = "paused",
		[WARNING_DRAIN_STOPPED] = "drain-stopped",
		[WARNING_MOVES_HELD_BACK] = "moves-held-back",
		[WARNING_MOVE_FAILED] = "move-failed",
		[WARNING_RECLAIM_LIMITED] = "reclaim-limited",
		[WARNING_SWAP_UNAVAILABLE] = "swap-unavailable",
		[WARNING_PARTLY_FOLLOWED] = "partly-followed",
		[WARNING_NO_EVIDENCE] = "no-evidence",
		[WARNING_STUCK] = "stuck",
		[WARNING_NODE_OFFLINE] = "node-offline",
		[WARNING_HOST_SETUP] = "host-setup",
		[WARNING_SLOW_TIER_SATURATED] = "slow-tier-saturated",
		[WARNING_MORE] = "more",
	};

	return names[code];
}

void warning_list_add(struct warning_list *list, enum warning_code code, char *sentence)
{
	for (size_t i = 0; i < list->n_lines; i++)
		if (!strcmp(list->lines[i], sentence))
			return;

	Tierd__V1__Warning *warning =
		ARENA_NEW(list->arena, Tierd__V1__Warning, tierd__v1__warning);

	warning->code = (char *)warning_code_name(code);
	warning->message = sentence;
	ARENA_APPEND(list->arena, list, lines, sentence);
	ARENA_APPEND(list->arena, list, coded, warning);
	list->has[code] = true;
}
