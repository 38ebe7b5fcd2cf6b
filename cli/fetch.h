/* fetch.h - replies that take several calls to gather. A call that fails ends the program. */
#pragma once

#include "cli/command.h"

/* Every page of the status, as one. The selector may be NULL. */
Tierd__V1__Status *fetch_status(struct invocation *invocation, Tierd__V1__Selector *selector);
/* NULL if a call fails, and the program goes on. */
Tierd__V1__Status *try_fetch_status(struct invocation *invocation, Tierd__V1__Selector *selector);
/* Like fetch_status(), but a selector that no assignment has selects the managed processes that it
 * matches. */
Tierd__V1__Status *fetch_matching_status(struct invocation *invocation,
					 Tierd__V1__Selector *selector);

/* The newest `max_entries` that the request selects, newest first. */
Tierd__V1__History *fetch_history(struct invocation *invocation,
				  Tierd__V1__GetHistoryRequest message, uint64_t max_entries);

static inline Tierd__V1__Selector pid_selector(uint32_t pid)
{
	Tierd__V1__Selector selector = TIERD__V1__SELECTOR__INIT;

	selector.kind_case = TIERD__V1__SELECTOR__KIND_PID;
	selector.pid = pid;
	return selector;
}
