/* scan.c - `tierctl scan`: how much each service could save, before anything is assigned. */
#include "cli/json.h"
#include "cli/quantity.h"
#include "cli/table.h"
#include "cli/view/terminal.h"
#include "common/clock.h"
#include "common/text.h"
#include "tierd/v1/analysis.pb-c.h"

enum {
	DEFAULT_OBSERVE_S = 30,
	MAX_OBSERVE_S = 3600,
	BAR_WIDTH = 30,
	/* The server sends its progress several times a second. */
	MAX_SILENCE_MS = 120000,
	/* Without --all, smaller services are summed up in one line once there are this many rows.
	 */
	MIN_ROWS = 10,
	SMALL_SERVICE_BYTES = 32 << 20,
};

static void start_scan(struct invocation *invocation)
{
	Tierd__V1__ScanRequest message = TIERD__V1__SCAN_REQUEST__INIT;
	autofree struct target *targets = xcalloc(invocation->count + 1, sizeof(*targets));
	autovec VEC(Tierd__V1__Selector *) selectors = { 0 };
	bool has_pid = false;

	if (invocation->user && invocation->count > 1)
		die_of_usage("user= goes with a single selector");
	for (int i = 0; i < invocation->count; i++) {
		struct invocation from_here = *invocation;

		from_here.words += i;
		vec_push(&selectors, parse_target(&from_here, &targets[i]));
		has_pid |= targets[i].selector.kind == SELECT_PID;
	}
	message.selectors = selectors.items;
	message.n_selectors = selectors.count;
	message.observe_seconds =
		flag_seconds(invocation, "observe", DEFAULT_OBSERVE_S, MAX_OBSERVE_S);
	message.children = flag_value(invocation, "children") != NULL;
	if (message.children && !has_pid)
		die_of_usage("--children goes with pid=");
	subscribe(invocation, "Analysis/Scan", &message.base);
}

static void show_bar(const Tierd__V1__ScanUpdate *update)
{
	char bar[BAR_WIDTH + 1] = "";

	for (int i = 0; i < BAR_WIDTH; i++)
		bar[i] = i + 1 <= update->progress * BAR_WIDTH ? '#' : '.';
	if (update->queued)
		show_progress("Waiting, since your last scan was only a moment ago");
	else
		show_progress("Watching memory [%s] %3.0f%%", bar, 100 * update->progress);
}

/* Takes the progress bar away before it reports a failure. */
static Tierd__V1__ScanUpdate *next_update(struct invocation *invocation)
{
	int64_t deadline_ms = monotonic_ms() + MAX_SILENCE_MS;
	Tierd__V1__ScanUpdate *update = NULL;
	enum tier_status status;
	const void *bytes;
	size_t size;

	/* A signal ends the wait too. */
	do
		status = tier_receive(invocation->client, MAX_SILENCE_MS, &bytes, &size);
	while (status == TIER_DEADLINE_EXCEEDED && monotonic_ms() < deadline_ms);
	if (!status && bytes)
		update = tierd__v1__scan_update__unpack(NULL, size, bytes);
	if (update)
		return update;
	end_progress();
	check_call(invocation, status);
	die("tierd ended the scan without a report");
}

static Tierd__V1__ScanUpdate *await_report(struct invocation *invocation)
{
	for (;;) {
		autoreply Tierd__V1__ScanUpdate *update = next_update(invocation);

		if (update->report) {
			end_progress();
			return take_pointer(update);
		}
		show_bar(update);
	}
}

static void print_answer(const Tierd__V1__ScanReport *report)
{
	if (report->saving_bytes)
		printf("About %s of DRAM could be saved, of the %s that %zu %s.\n",
		       format_size(report->saving_bytes).text,
		       format_size(report->memory_bytes).text, report->n_services,
		       report->n_services == 1 ? "service holds" : "services hold");
	else
		printf("No saving was found in the %s that %zu %s.\n",
		       format_size(report->memory_bytes).text, report->n_services,
		       report->n_services == 1 ? "service holds" : "services hold");
	printf("%s was cold (not used for %s), and for %s tierd cannot tell.\n",
	       format_size(report->cold_bytes).text, format_duration(report->observed_seconds).text,
	       format_size(report->unknown_bytes).text);
	fputs("Nothing was moved.", stdout);
	for (size_t i = 0; i < report->n_tiers; i++)
		printf("%s %s", i ? "," : " Tiers at hand:", report->tiers[i]);
	puts(report->n_tiers ? "." : "");
	for (size_t i = 0; i < report->n_notes; i++)
		printf("Note: %s.\n", report->notes[i]);
}

/* A pid alone tells the reader nothing. */
static char *title_of(const Tierd__V1__ScannedService *service)
{
	if (text_after(service->name, "pid=") || text_after(service->name, "pod="))
		return xasprintf("%s (%s)", service->name, service->comm);
	return xstrdup(service->name);
}

static struct short_text size_or_dash(uint64_t bytes)
{
	return bytes ? format_size(bytes) : (struct short_text){ "-" };
}

static uint64_t bytes_of(const Tierd__V1__ScannedMemory *memory)
{
	return memory ? memory->bytes : 0;
}

static void add_row(struct table *table, const Tierd__V1__ScannedService *service)
{
	autofree char *title = title_of(service);
	struct short_text cold = format_size(service->cold_bytes);

	if (service->unknown_bytes == service->memory_bytes)
		cold = (struct short_text){ "unknown" };
	table_row(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s", format_size(service->memory_bytes).text,
		  size_or_dash(bytes_of(service->private_memory)).text,
		  size_or_dash(bytes_of(service->shared_memory)).text,
		  size_or_dash(bytes_of(service->page_cache)).text, cold.text,
		  size_or_dash(service->saving_bytes).text, title);
}

typedef VEC(const Tierd__V1__ScannedService *) service_list;

static void print_table(const Tierd__V1__ScanReport *report, const service_list *shown)
{
	struct table table = {
		.headings = ">MEMORY\t>PRIVATE\t>SHARED\t>CACHE\t>COLD\t>SAVING\tSERVICE"
	};
	uint64_t rest = report->memory_bytes;

	putchar('\n');
	vec_each(service, shown) {
		add_row(&table, *service);
		rest -= (*service)->memory_bytes;
	}
	table_print(&table);
	if (shown->count < report->n_services)
		printf("Smaller services hold another %s; --all lists those %zu too.\n",
		       format_size(rest).text, report->n_services - shown->count);
}

static void print_notes(const service_list *shown)
{
	const char *gap = "\n";

	vec_each(service, shown) {
		autofree char *title = title_of(*service);

		for (size_t i = 0; i < (*service)->n_notes; i++) {
			printf("%s%s: %s.\n", gap, title, (*service)->notes[i]);
			gap = "";
		}
	}
}

static void print_commands(const Tierd__V1__ScanReport *report)
{
	if (!report->saving_bytes)
		return;
	puts("\nTo save it, run:");
	for (size_t i = 0; i < report->n_services; i++)
		if (*report->services[i]->command)
			printf("  %s\n", report->services[i]->command);
	puts("The class background starts to give up cold memory within seconds, and is the\n"
	     "first to pay when the host is full. With standard, tierd waits ten minutes.");
}

static int run(struct invocation *invocation)
{
	start_scan(invocation);

	autoreply Tierd__V1__ScanUpdate *update = await_report(invocation);
	const Tierd__V1__ScanReport *report = update->report;
	autovec service_list shown = { 0 };

	if (invocation->json)
		return json_print_message(&report->base);
	for (size_t i = 0; i < report->n_services; i++) {
		const Tierd__V1__ScannedService *service = report->services[i];

		if (flag_value(invocation, "all") || i < MIN_ROWS || service->saving_bytes ||
		    service->memory_bytes >= SMALL_SERVICE_BYTES)
			vec_push(&shown, service);
	}
	print_answer(report);
	if (shown.count)
		print_table(report, &shown);
	print_notes(&shown);
	print_commands(report);
	return EXIT_SUCCESS;
}

static const struct command scan = {
	.name = "scan",
	.arguments = "[SELECTOR...]",
	.summary = "find out how much memory each service could save",
	.help = "Watches every service for a while, and lists its memory, how much of that is "
		"cold,\n"
		"what the tiers at hand could save, and the command that would do it. It assigns\n"
		"nothing and moves nothing. Selectors narrow it to a part of the host. An "
		"ordinary\n"
		"user sees only their own processes.\n"
		"\nMemory is cold if it was not used during the scan, so scan under the usual "
		"load.\n"
		"\nExamples:\n"
		"  tierctl scan\n"
		"  tierctl scan --observe 10m unit=postgresql unit=redis-server\n"
		"  tierctl scan pid=1234 --children\n",
	.order = 9,
	.least_words = 0,
	.most_words = -1,
	.flags = { { "observe", "TIME", "how long to watch; default: 30s" },
		   { "children", NULL, "with pid=: its descendants too" },
		   { "all", NULL, "list small services too" } },
	.run = run,
};
REGISTER_COMMAND(scan);
