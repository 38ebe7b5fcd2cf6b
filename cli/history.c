#include "cli/json.h"
#include "cli/table.h"
#include "cli/view/entries.h"
#include "cli/view/moment.h"

enum {
	USUAL_ENTRIES = 50
};

static void print_table(const Tierd__V1__History *history, bool filtered)
{
	struct table table = { .headings = "TIME\tEVENT\t>PID\tNAME\tCLASS\t" };

	for (size_t i = history->n_entries; i--;) {
		const Tierd__V1__HistoryEntry *entry = history->entries[i];
		autofree char *details = entry_details(entry);

		table_row(&table, "%s\t%s\t%.0u\t%s\t%s\t%s",
			  format_local_time(entry->time_unix_ms).text, entry->event, entry->pid,
			  entry->comm, entry->class_name, details);
	}
	table_print(&table);
	if (!history->n_entries)
		puts(filtered ? "Nothing that was recorded matches."
			      : "Nothing has been recorded.");
}

static int run(struct invocation *invocation)
{
	Tierd__V1__GetHistoryRequest message = TIERD__V1__GET_HISTORY_REQUEST__INIT;
	bool csv = flag_value(invocation, "csv");
	struct target target;

	message.selector = parse_target(invocation, &target);
	message.since_unix_ms = flag_moment(invocation, "since", 0);
	message.until_unix_ms = flag_moment(invocation, "until", 0);
	message.changes_only = flag_value(invocation, "changes") != NULL;
	if (csv && invocation->json)
		die_of_usage("choose one of --csv and --json");
	if (message.until_unix_ms && message.until_unix_ms < message.since_unix_ms)
		die_of_usage("--until is earlier than --since");

	autoreply Tierd__V1__History *history = fetch_history(
		invocation, message,
		flag_count(invocation, "last",
			   csv || message.since_unix_ms ? UINT64_MAX : USUAL_ENTRIES));

	if (invocation->json)
		return json_print_message(&history->base);
	if (csv) {
		print_csv_heading();
		for (size_t i = history->n_entries; i--;)
			print_csv_entry(history->entries[i]);
	} else {
		print_table(history, message.since_unix_ms || message.until_unix_ms);
	}
	return EXIT_SUCCESS;
}

static const struct command history_command = {
	.name = "history",
	.arguments = "[SELECTOR]",
	.summary = "show past assignments, moves and warnings",
	.help = "WHEN is how long ago (90s, 2h, 7d), a time of today (14:05) or a date "
		"(2025-03-01,\n"
		"'2025-03-01 14:05', 2025-03-01T13:05:00Z). JSON lists the newest entry first.\n"
		"A `placement` entry is of one process. A `service` entry is of all the memory "
		"under an\n"
		"assignment, each page counted once, so do not add the two kinds together.\n"
		"\nExamples:\n"
		"  tierctl history pid=1234 --last 10\n"
		"  tierctl history unit=redis-server --since 2h --csv >redis.csv\n",
	.order = 32,
	.most_words = 1,
	.flags = { { "last", "N",
		     "the newest N entries; default: 50, or all with --since or --csv" },
		   { "since", "WHEN", "nothing earlier" },
		   { "until", "WHEN", "nothing later" },
		   { "changes", NULL,
		     "only changes to assignments, classes, pauses and the configuration" },
		   { "csv", NULL, "print CSV, with sizes in bytes and times in UTC" } },
	.run = run,
};
REGISTER_COMMAND(history_command);
