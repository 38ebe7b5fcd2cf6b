#include "cli/fetch.h"
#include "cli/json.h"
#include "cli/quantity.h"
#include "cli/table.h"
#include "cli/view/entries.h"
#include "cli/view/moment.h"

enum {
	DEFAULT_ENTRIES = 50,
	/*
	 * How many more entries are read when those of processes are to be hidden. More fills the
	 * table even on a host with many processes, and takes longer.
	 */
	HIDDEN_ENTRIES = 10000
};

typedef VEC(const Tierd__V1__HistoryEntry *) entry_list;
typedef VEC(const char *) name_list;

static int by_name(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* A service of one process may have no entries but that process's, which must then be shown. */
static name_list services_with_own_entries(const Tierd__V1__History *history)
{
	name_list names = { 0 };

	for (size_t i = 0; i < history->n_entries; i++)
		if (!strcmp(history->entries[i]->event, "service"))
			vec_push(&names, history->entries[i]->assignment);
	vec_sort_unique(&names, by_name);
	return names;
}

static bool is_covered_by_service(const Tierd__V1__HistoryEntry *entry, const name_list *services)
{
	bool is_routine = !strcmp(entry->event, "placement") || !strcmp(entry->event, "managed") ||
			  !strcmp(entry->event, "released");

	return is_routine && services->count &&
	       bsearch(&entry->assignment, services->items, services->count,
		       sizeof(*services->items), by_name);
}

static void add_row(struct table *table, const Tierd__V1__HistoryEntry *entry)
{
	autofree char *description = entry_description(entry);

	table_row(table, "%s\t%s\t%s\t%s\t%.0u\t%s\t%s",
		  format_local_time(entry->time_unix_ms).text, entry->event, entry->assignment,
		  entry->class_name, entry->pid, entry->comm, description);
}

static void print_table(struct invocation *invocation, Tierd__V1__GetHistoryRequest message,
			uint64_t max_rows)
{
	bool of_one_process =
		message.selector && message.selector->kind_case == TIERD__V1__SELECTOR__KIND_PID;
	bool hides = !of_one_process && !flag_value(invocation, "processes");
	autoreply Tierd__V1__History *history =
		fetch_history(invocation, message, max_rows + (hides ? HIDDEN_ENTRIES : 0));
	autovec name_list services = services_with_own_entries(history);
	autovec entry_list shown = { 0 };
	struct table table = { .headings = "TIME\tEVENT\tSERVICE\tCLASS\t?>PID\t?NAME\t" };
	size_t hidden = 0;

	for (size_t i = 0; i < history->n_entries && shown.count < max_rows; i++) {
		if (hides && is_covered_by_service(history->entries[i], &services))
			hidden++;
		else
			vec_push(&shown, history->entries[i]);
	}
	for (size_t i = shown.count; i--;)
		add_row(&table, shown.items[i]);
	table_print(&table);
	if (hidden)
		printf("\nAdd --processes to see %s about single processes.\n",
		       format_count(hidden, "more entry", "more entries").text);
	if (!shown.count && (message.since_unix_ms || message.until_unix_ms))
		puts("Nothing that was recorded matches.");
	else if (!shown.count)
		puts("Nothing has been recorded.");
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

	uint64_t max_entries = flag_count(
		invocation, "last", csv || message.since_unix_ms ? INT64_MAX : DEFAULT_ENTRIES);

	if (!csv && !invocation->json) {
		print_table(invocation, message, max_entries);
		return EXIT_SUCCESS;
	}

	autoreply Tierd__V1__History *history = fetch_history(invocation, message, max_entries);

	if (invocation->json)
		return json_print_message(&history->base);
	print_csv_heading();
	for (size_t i = history->n_entries; i--;)
		print_csv_entry(history->entries[i]);
	return EXIT_SUCCESS;
}

static const struct command history_command = {
	.name = "history",
	.arguments = "[SELECTOR]",
	.summary = "show past assignments, moves and warnings",
	.help = "WHEN is how long ago (90s, 2h, 7d), a time of today (14:05) or a date\n"
		"(2025-03-01, '2025-03-01 14:05', 2025-03-01T13:05:00Z).\n"
		"\nA `service` entry says where a whole service's memory was, and how much had\n"
		"moved into DRAM (up) and out of it (down) since the entry before. A `placement`\n"
		"entry says the same of one process. They describe the same memory, so do not add\n"
		"the two kinds together. JSON and CSV always hold both, JSON with the newest "
		"first.\n"
		"\nExamples:\n"
		"  tierctl history unit=postgresql --last 10\n"
		"  tierctl history unit=redis-server --since 2h --csv >redis.csv\n",
	.order = 32,
	.most_words = 1,
	.flags = { { "last", "N",
		     "the newest N entries; default: 50, or all with --since or --csv" },
		   { "since", "WHEN", "nothing earlier" },
		   { "until", "WHEN", "nothing later" },
		   { "changes", NULL,
		     "only changes to assignments, classes, pauses and the configuration" },
		   { "processes", NULL, "also show the entries of each service's processes" },
		   { "csv", NULL, "print CSV, with sizes in bytes and times in UTC" } },
	.run = run,
};
REGISTER_COMMAND(history_command);
