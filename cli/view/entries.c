#include "cli/view/entries.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/view/moment.h"
#include "common/alloc.h"
#include "common/cleanup.h"

char *entry_description(const Tierd__V1__HistoryEntry *entry)
{
	if (strcmp(entry->event, "placement") && strcmp(entry->event, "service"))
		return xstrdup(entry->detail);
	return xasprintf("fast %s, slow %s, swap %s; %s up, %s down%s%s",
			 format_size(entry->fast_bytes).text, format_size(entry->slow_bytes).text,
			 format_size(entry->swap_bytes).text,
			 format_size(entry->promoted_bytes).text,
			 format_size(entry->demoted_bytes + entry->paged_out_bytes).text,
			 *entry->detail ? "; " : "", entry->detail);
}

char *entry_details(const Tierd__V1__HistoryEntry *entry)
{
	autofree char *description = entry_description(entry);

	if (!*entry->assignment || !strcmp(entry->event, "placement"))
		return take_pointer(description);
	return xasprintf("%s%s%s", entry->assignment, *description ? ": " : "", description);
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
