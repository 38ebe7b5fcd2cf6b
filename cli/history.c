#include <time.h>

#include "cli/command.h"
#include "cli/json.h"
#include "cli/table.h"

enum {
	USUAL_ENTRIES = 50
};

static void add_row(struct table *table, const Tierd__V1__HistoryEntry *entry)
{
	time_t seconds = entry->time_unix_ms / 1000;
	struct tm local;
	char when[32];

	strftime(when, sizeof(when), "%F %T", localtime_r(&seconds, &local));
	if (strcmp(entry->event, "placement"))
		table_row(table, "%s\t%s\t%.0u\t%s\t%s\t%s%s%s", when, entry->event, entry->pid,
			  entry->comm, entry->class_name, entry->assignment,
			  *entry->detail && *entry->assignment ? ": " : "", entry->detail);
	else
		table_row(table, "%s\t%s\t%u\t%s\t%s\tfast %s, slow %s, swap %s; %s up, %s down",
			  when, entry->event, entry->pid, entry->comm, entry->class_name,
			  format_size(entry->fast_bytes).text, format_size(entry->slow_bytes).text,
			  format_size(entry->swap_bytes).text,
			  format_size(entry->promoted_bytes).text,
			  format_size(entry->demoted_bytes + entry->paged_out_bytes).text);
}

static int run(struct invocation *invocation)
{
	Tierd__V1__GetHistoryRequest message = TIERD__V1__GET_HISTORY_REQUEST__INIT;
	struct table table = { .headings = "TIME\tEVENT\t>PID\tNAME\tCLASS\t" };
	struct target target;

	message.selector = parse_target(invocation, &target);
	message.page_size = flag_count(invocation, "last", USUAL_ENTRIES);

	autoreply Tierd__V1__History *history = request(
		invocation, "Tiering/GetHistory", &message.base, &tierd__v1__history__descriptor);

	if (invocation->json)
		return json_print_message(&history->base);
	for (size_t i = history->n_entries; i--;)
		add_row(&table, history->entries[i]);
	table_print(&table);
	if (!history->n_entries)
		puts("Nothing has been recorded.");
	return EXIT_SUCCESS;
}

static const struct command history_command = {
	.name = "history",
	.arguments = "[SELECTOR]",
	.summary = "show past assignments, moves and warnings",
	.help = "Example:\n"
		"  tierctl history pid=1234 --last 10\n",
	.order = 32,
	.most_words = 1,
	.flags = { { "last", "N", "the newest N entries; default: 50" } },
	.run = run,
};
REGISTER_COMMAND(history_command);
