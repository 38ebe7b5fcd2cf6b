#include "cli/fetch.h"

#include "cli/view/terminal.h"

/* Every page repeats what concerns the host, and a group may span pages. */
#define DROP_REPEATS(status, list, same, dispose)                         \
	do {                                                              \
		size_t kept = 0;                                          \
		for (size_t i = 0; i < (status)->n_##list; i++) {         \
			__auto_type b = (status)->list[i];                \
			bool repeated = false;                            \
			for (__auto_type a = (status)->list;              \
			     a < (status)->list + kept && !repeated; a++) \
				repeated = (same);                        \
			if (repeated)                                     \
				dispose(&b);                              \
			else                                              \
				(status)->list[kept++] = b;               \
		}                                                         \
		(status)->n_##list = kept;                                \
	} while (0)

static Tierd__V1__Status *request_status(struct invocation *invocation,
					 Tierd__V1__Selector *selector, bool match_processes)
{
	Tierd__V1__GetStatusRequest message = TIERD__V1__GET_STATUS_REQUEST__INIT;

	message.selector = selector;
	message.match_processes = match_processes;

	Tierd__V1__Status *status = try_request_all(invocation, "Tiering/GetStatus", &message.base,
						    &tierd__v1__status__descriptor);

	if (!status)
		return NULL;
	DROP_REPEATS(status, tiers, (*a)->tier == b->tier, cleanup_reply);
	DROP_REPEATS(status, sources, !strcmp((*a)->name, b->name), cleanup_reply);
	DROP_REPEATS(status, groups, !strcmp((*a)->assignment->name, b->assignment->name),
		     cleanup_reply);
	DROP_REPEATS(status, warnings, !strcmp(*a, b), cleanup_free);
	DROP_REPEATS(status, coded_warnings, !strcmp((*a)->message, b->message), cleanup_reply);
	return status;
}

Tierd__V1__Status *try_fetch_status(struct invocation *invocation, Tierd__V1__Selector *selector)
{
	return request_status(invocation, selector, false);
}

Tierd__V1__Status *fetch_status(struct invocation *invocation, Tierd__V1__Selector *selector)
{
	Tierd__V1__Status *status = try_fetch_status(invocation, selector);

	if (!status)
		die_of_failed_request(invocation);
	return status;
}

Tierd__V1__Status *fetch_matching_status(struct invocation *invocation,
					 Tierd__V1__Selector *selector)
{
	Tierd__V1__Status *status = fetch_status(invocation, selector);

	if (status->n_groups || !selector)
		return status;
	cleanup_reply(&status);
	status = request_status(invocation, selector, true);
	if (!status)
		die_of_failed_request(invocation);
	return status;
}

Tierd__V1__History *fetch_history(struct invocation *invocation,
				  Tierd__V1__GetHistoryRequest message, uint64_t max_entries)
{
	Tierd__V1__History *all = xnew(Tierd__V1__History);
	autofree char *token = xstrdup("");

	tierd__v1__history__init(all);
	do {
		if (*token)
			show_progress("reading the history: %zu entries", all->n_entries);
		message.page_token = token;
		message.page_size = MIN(max_entries - all->n_entries, UINT32_MAX);

		autoreply Tierd__V1__History *page =
			request(invocation, "Tiering/GetHistory", &message.base,
				&tierd__v1__history__descriptor);

		all->entries = xreallocarray(all->entries, all->n_entries + page->n_entries + 1,
					     sizeof(*all->entries));
		for (size_t i = 0; i < page->n_entries; i++)
			all->entries[all->n_entries++] = take_pointer(page->entries[i]);
		free(token);
		token = xstrdup(page->next_page_token);
	} while (*token && all->n_entries < max_entries);
	end_progress();
	return all;
}
