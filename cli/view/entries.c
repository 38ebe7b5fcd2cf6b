#include "cli/view/entries.h"

#include <inttypes.h>
#include <string.h>

#include "cli/view/moment.h"
#include "cli/view/terminal.h"
#include "common/alloc.h"

Tierd__V1__History *fetch_history(struct invocation *invocation,
				  Tierd__V1__GetHistoryRequest message, uint64_t most)
{
	Tierd__V1__History *all = xnew(Tierd__V1__History);
	autofree char *token = xstrdup("");

	tierd__v1__history__init(all);
	do {
		if (*token)
			show_progress("reading the history: %zu entries", all->n_entries);
		message.page_token = token;
		message.page_size = MIN(most - all->n_entries, UINT32_MAX);

		autoreply Tierd__V1__History *page =
			request(invocation, "Tiering/GetHistory", &message.base,
				&tierd__v1__history__descriptor);

		all->entries = xreallocarray(all->entries, all->n_entries + page->n_entries + 1,
					     sizeof(*all->entries));
		for (size_t i = 0; i < page->n_entries; i++)
			all->entries[all->n_entries++] = take_pointer(page->entries[i]);
		free(token);
		token = xstrdup(page->next_page_token);
	} while (*token && all->n_entries < most);
	end_progress();
	return all;
}

static char *placement_details(const Tierd__V1__HistoryEntry *entry)
{
	return xasprintf("fast %s, slow %s, swap %s; %s up, %s down",
			 format_size(entry->fast_bytes).text, format_size(entry->slow_bytes).text,
			 format_size(entry->swap_bytes).text,
			 format_size(entry->promoted_bytes).text,
			 format_size(entry->demoted_bytes + entry->paged_out_bytes).text);
}

char *entry_details(const Tierd__V1__HistoryEntry *entry)
{
	if (!strcmp(entry->event, "placement"))
		return placement_details(entry);
	if (!strcmp(entry->event, "service")) {
		autofree char *placement = placement_details(entry);

		return xasprintf("%s: %s%s%s", entry->assignment, placement,
				 *entry->detail ? "; " : "", entry->detail);
	}
	return xasprintf("%s%s%s", entry->assignment,
			 *entry->detail && *entry->assignment ? ": " : "", entry->detail);
}

/* Always quoted. A spreadsheet would run a cell that starts like a formula, so those get a '. */
static void print_csv_text(const char *text)
{
	char first = text[strspn(text, " ")];

	fputs(first && strchr("=+-@\t\r", first) ? ",\"'" : ",\"", stdout);
	for (; *text; text++) {
		if (*text == '"')
			putchar('"');
		putchar(*text);
	}
	putchar('"');
}

void print_csv_heading(void)
{
	puts("time,event,assignment,pid,comm,class,fast_bytes,slow_bytes,swap_bytes,promoted_bytes,"
	     "demoted_bytes,paged_out_bytes,estimated_slowdown,detail");
}

void print_csv_entry(const Tierd__V1__HistoryEntry *entry)
{
	const uint64_t sizes[] = { entry->fast_bytes,	 entry->slow_bytes,
				   entry->swap_bytes,	 entry->promoted_bytes,
				   entry->demoted_bytes, entry->paged_out_bytes };

	fputs(format_utc_time(entry->time_unix_ms).text, stdout);
	print_csv_text(entry->event);
	print_csv_text(entry->assignment);
	printf(",%.0u", entry->pid);
	print_csv_text(entry->comm);
	print_csv_text(entry->class_name);
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		printf(",%" PRIu64, sizes[i]);
	printf(",%.6f", entry->estimated_slowdown);
	print_csv_text(entry->detail);
	putchar('\n');
}
