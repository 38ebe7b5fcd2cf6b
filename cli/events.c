#include <inttypes.h>

#include "cli/command.h"
#include "cli/json.h"
#include "cli/view/entries.h"
#include "cli/view/moment.h"
#include "cli/view/terminal.h"
#include "common/alloc.h"
#include "common/text.h"
#include "tierd/v1/events.pb-c.h"

static void print_entry(const Tierd__V1__HistoryEntry *entry, bool json)
{
	if (json) {
		json_print_line(json_from_message(&entry->base));
		return;
	}

	autofree char *details = entry_details(entry);
	autofree char *line = xasprintf("%s  %-9s  %7.0u  %-15s  %-17s  %s",
					format_local_time(entry->time_unix_ms).text, entry->event,
					entry->pid, entry->comm, entry->class_name, details);
	char safe[2048];

	puts(text_escape(line, safe, sizeof(safe)));
}

static void print_batch(const void *bytes, size_t size, bool json, uint64_t *left)
{
	autoreply Tierd__V1__EventBatch *batch = tierd__v1__event_batch__unpack(NULL, size, bytes);

	if (!batch)
		die("tierd's reply cannot be read");
	for (size_t i = 0; i < batch->n_entries && *left; i++, --*left)
		print_entry(batch->entries[i], json);
	if (fflush(stdout))
		die("cannot write the output: %m");
	if (batch->missed)
		fprintf(stderr, "tierctl: missed %" PRIu64 " events; `tierctl history` has them\n",
			batch->missed);
}

static int run(struct invocation *invocation)
{
	Tierd__V1__WatchRequest message = TIERD__V1__WATCH_REQUEST__INIT;
	uint64_t left = flag_count(invocation, "count", UINT64_MAX);
	struct tier_client *client = connection(invocation);
	const char *after = flag_value(invocation, "after");
	struct target target;

	message.selector = parse_target(invocation, &target);
	message.changes_only = flag_value(invocation, "changes") != NULL;
	if (after && !parse_u64(after, &message.resume_after))
		die_of_usage("--after must be a sequence number, not '%s'", after);
	if (after)
		message.start_case = TIERD__V1__WATCH_REQUEST__START_RESUME_AFTER;
	subscribe(invocation, "Events/Watch", &message.base);
	catch_interrupts();
	while (left && !was_interrupted()) {
		const void *bytes;
		size_t size;
		enum tier_status status = tier_receive(client, 1000, &bytes, &size);

		if (bytes)
			print_batch(bytes, size, invocation->json, &left);
		else if (status != TIER_DEADLINE_EXCEEDED)
			die_of_status(status ?: TIER_UNAVAILABLE, "%s",
				      status ? tier_error(client) : "tierd has stopped");
	}
	return EXIT_SUCCESS;
}

static const struct command events_command = {
	.name = "events",
	.arguments = "[SELECTOR]",
	.summary = "print assignments, moves and warnings as they happen",
	.help = "Runs until it is interrupted, and fails if the server goes away. With --json each "
		"line\n"
		"is one entry, with the fields of `tierctl history`.\n"
		"A `service` entry covers the same memory as its processes' `placement` entries.\n"
		"\nExample:\n"
		"  tierctl events unit=redis-server --json\n",
	.order = 33,
	.most_words = 1,
	.flags = { { "count", "N", "stop after N events" },
		   { "after", "SEQUENCE",
		     "start after this entry, and miss none; 0 for the oldest" },
		   { "changes", NULL,
		     "only changes to assignments, classes, pauses and the configuration" } },
	.run = run,
};
REGISTER_COMMAND(events_command);
