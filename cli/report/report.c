#include <limits.h>

#include "cli/json.h"
#include "cli/private_file.h"
#include "cli/quantity.h"
#include "cli/report/html.h"
#include "cli/status.h"
#include "cli/view/entries.h"
#include "cli/view/moment.h"
#include "cli/view/services.h"
#include "common/clock.h"

enum {
	CHARTED = 8, /* workloads, and as many services */
	FRAMES = 100,
	BANDS = 64,
	MAX_ENTRIES = 20000,
	USUAL_SECONDS = 10
};

static uint64_t size_of(const Tierd__V1__Workload *workload)
{
	return workload->fast_bytes + workload->slow_bytes + workload->swap_bytes;
}

static int largest_first(const void *a, const void *b)
{
	return COMPARE(size_of(*(Tierd__V1__Workload *const *)b),
		       size_of(*(Tierd__V1__Workload *const *)a));
}

static uint64_t size_of_service(const Tierd__V1__Group *group)
{
	return group->fast_bytes + group->slow_bytes + group->swap_bytes;
}

static int largest_service_first(const void *a, const void *b)
{
	return COMPARE(size_of_service(*(Tierd__V1__Group *const *)b),
		       size_of_service(*(Tierd__V1__Group *const *)a));
}

static Tierd__V1__Status *fetch_sorted(struct invocation *invocation, Tierd__V1__Selector *selector)
{
	Tierd__V1__Status *status = fetch_status(invocation, selector);

	if (status->n_workloads)
		qsort(status->workloads, status->n_workloads, sizeof(*status->workloads),
		      largest_first);
	if (status->n_groups)
		qsort(status->groups, status->n_groups, sizeof(*status->groups),
		      largest_service_first);
	return status;
}

static void text_cell(FILE *out, const char *text)
{
	fputs("<td>", out);
	html_text(out, text);
}

static void size_cell(FILE *out, uint64_t bytes)
{
	fprintf(out, "<td class=n>%s", format_size(bytes).text);
}

static void write_warnings(FILE *out, char *const *warnings, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		fputs("<p class=warning>", out);
		html_text(out, warnings[i]);
		fputs("</p>\n", out);
	}
}

static void write_host(FILE *out, const Tierd__V1__Status *status, int64_t now_ms)
{
	fprintf(out, "<p>Made at %s by tierctl " TIERD_VERSION ". ",
		format_local_time(now_ms).text);
	if (status->mode == TIERD__V1__MODE__MODE_TIERING)
		fprintf(out, "These workloads are spared <b>%s</b> of DRAM.</p>\n",
			format_size(total_saved_bytes(status)).text);
	else
		fprintf(out, "tierd moves nothing: %s.</p>\n",
			status->mode == TIERD__V1__MODE__MODE_DRY_RUN
				? "it is on a dry run"
				: "there is no slow tier or swap to use");
	write_warnings(out, status->warnings, status->n_warnings);
	fputs("<h2>Tiers</h2>\n<div class=wide><table><tr><th>Tier<th class=n>Total<th "
	      "class=n>Free<th class=n>Managed<th>Notes\n",
	      out);
	for (size_t i = 0; i < status->n_tiers; i++) {
		fputs("<tr>", out);
		text_cell(out, ENUM_WORD(tierd__v1__tier, status->tiers[i]->tier));
		size_cell(out, status->tiers[i]->total_bytes);
		size_cell(out, status->tiers[i]->free_bytes);
		size_cell(out, status->tiers[i]->managed_bytes);
		text_cell(out, status->tiers[i]->description);
	}
	fputs("</table></div>\n", out);
}

static void write_service_row(FILE *out, const Tierd__V1__Group *group)
{
	fputs("<tr>", out);
	text_cell(out, group->assignment->name);
	text_cell(out, group->assignment->class_name);
	fprintf(out, "<td class=n>%u", group->processes);
	size_cell(out, group->fast_bytes);
	size_cell(out, group->slow_bytes);
	size_cell(out, group->swap_bytes);
	size_cell(out, group->cache_bytes);
	size_cell(out, group->saved_bytes);
	text_cell(out, group->activity);
	fputc('\n', out);
}

static void write_services(FILE *out, const Tierd__V1__Status *status)
{
	size_t rows = 0;

	for (size_t i = 0; i < status->n_groups; i++) {
		if (!service_needs_own_line(status->groups[i]))
			continue;
		if (!rows++)
			fputs("<h2>Services</h2>\n"
			      "<p>A shared page counts once here, but in each workload that maps "
			      "it.</p>\n"
			      "<div class=wide><table><tr><th>Service<th>Class<th class=n>Processes"
			      "<th class=n>Fast<th class=n>Slow<th class=n>Swap<th class=n>Cache"
			      "<th class=n>DRAM saved<th>State\n",
			      out);
		write_service_row(out, status->groups[i]);
	}
	if (rows)
		fputs("</table></div>\n", out);
	if (rows > CHARTED)
		fprintf(out, "<p>Only the %d largest have charts.</p>\n", CHARTED);
}

static void write_service_warnings(FILE *out, const service_index *services)
{
	vec_each(service, services) {
		for (size_t i = 0; i < (*service)->n_warnings; i++) {
			autofree char *warning = xasprintf("%s: %s", (*service)->assignment->name,
							   (*service)->warnings[i]);

			write_warnings(out, &warning, 1);
		}
	}
}

static Tierd__V1__History *history_since(struct invocation *invocation,
					 Tierd__V1__Selector *selector, int64_t since_ms)
{
	Tierd__V1__GetHistoryRequest message = TIERD__V1__GET_HISTORY_REQUEST__INIT;

	message.selector = selector;
	message.since_unix_ms = since_ms;
	return fetch_history(invocation, message, MAX_ENTRIES);
}

static void write_service_chart(FILE *out, struct invocation *invocation,
				const Tierd__V1__Group *group, int64_t since_ms, int64_t now_ms)
{
	autoreply Tierd__V1__History *history =
		history_since(invocation, group->assignment->selector, since_ms);

	fputs("<h2>Service ", out);
	html_text(out, group->assignment->name);
	fputs("</h2>\n<div class=charts>\n", out);
	chart_service_placement(out, history, group, now_ms);
	fputs("</div>\n", out);
}

static void write_workloads(FILE *out, const Tierd__V1__Status *status)
{
	fputs("<h2>Workloads</h2>\n", out);
	if (!status->n_workloads) {
		fputs("<p>No process is managed.</p>\n", out);
		return;
	}
	fputs("<div class=wide><table><tr><th class=n>Pid<th>Name<th>Class<th>Assignment<th "
	      "class=n>Fast<th class=n>Slow"
	      "<th class=n>Swap<th class=n>DRAM saved<th class=n>Est. slowdown<th>State\n",
	      out);
	for (size_t i = 0; i < status->n_workloads; i++) {
		const Tierd__V1__Workload *workload = status->workloads[i];

		fprintf(out, "<tr><td class=n>%u", workload->pid);
		text_cell(out, workload->comm);
		text_cell(out, workload->class_name);
		text_cell(out, workload->assignment);
		size_cell(out, workload->fast_bytes);
		size_cell(out, workload->slow_bytes);
		size_cell(out, workload->swap_bytes);
		size_cell(out, workload->saved_bytes);
		fprintf(out, "<td class=n>%s", format_percent(workload->estimated_slowdown).text);
		text_cell(out, workload->activity);
		fputc('\n', out);
	}
	fputs("</table></div>\n", out);
	if (status->n_workloads > CHARTED)
		fprintf(out, "<p>Only the %d largest have charts.</p>\n", CHARTED);
}

static void write_advice(FILE *out, struct invocation *invocation, Tierd__V1__Selector *process)
{
	Tierd__V1__AdviseRequest message = TIERD__V1__ADVISE_REQUEST__INIT;

	message.selector = process;

	autoreply Tierd__V1__Advice *advice = try_request(
		invocation, "Analysis/Advise", &message.base, &tierd__v1__advice__descriptor);

	if (advice && advice->n_points)
		chart_advice(out, advice);
	else
		html_missing_chart(out, "Advice",
				   advice ? "it gave no samples" : tier_error(invocation->client));
}

static void write_charts(FILE *out, struct invocation *invocation,
			 const Tierd__V1__Workload *workload, const Tierd__V1__Group *service,
			 struct film *film, int64_t since_ms, int64_t now_ms)
{
	Tierd__V1__Selector process = TIERD__V1__SELECTOR__INIT;

	process.kind_case = TIERD__V1__SELECTOR__KIND_PID;
	process.pid = workload->pid;

	autoreply Tierd__V1__History *history = history_since(invocation, &process, since_ms);

	fputs("<h2>", out);
	html_text(out, workload->comm);
	fprintf(out, ", pid %u</h2>\n", workload->pid);
	for (size_t i = 0; i < workload->n_warnings; i++)
		if (!service_has_warning(service, workload->warnings[i]))
			write_warnings(out, &workload->warnings[i], 1);
	fputs("<div class=charts>\n", out);
	film_divide(film, BANDS);
	if (film->nr_bands)
		chart_heat(out, film);
	else
		html_missing_chart(out, "Stall time",
				   *film->failure.text ? film->failure.text
						       : "none of its memory is known yet");
	chart_placement(out, history, workload, now_ms);
	write_advice(out, invocation, &process);
	fputs("</div>\n", out);
}

static void write_page(FILE *out, struct invocation *invocation, Tierd__V1__Selector *selector,
		       double seconds, int64_t since_ms)
{
	autoreply Tierd__V1__Status *first = fetch_sorted(invocation, selector);
	struct film films[CHARTED] = { 0 };
	size_t count = MIN(first->n_workloads, CHARTED);
	char host[HOST_NAME_MAX + 1] = "";

	for (size_t i = 0; i < count; i++)
		films[i].pid = first->workloads[i]->pid;
	film_record(invocation, films, count, seconds, FRAMES);
	gethostname(host, sizeof(host) - 1);

	autoreply Tierd__V1__Status *status = fetch_sorted(invocation, selector);
	autovec service_index services = index_services(status);
	autofree char *title = xasprintf("Memory tiering on %s", host);
	int64_t now_ms = unix_time_ms();

	html_begin(out, title);
	write_host(out, status, now_ms);
	write_services(out, status);
	write_service_warnings(out, &services);
	write_workloads(out, status);
	for (size_t i = 0, charted = 0; i < status->n_groups && charted < CHARTED; i++) {
		if (service_needs_own_line(status->groups[i])) {
			write_service_chart(out, invocation, status->groups[i], since_ms, now_ms);
			charted++;
		}
	}
	for (size_t i = 0; i < status->n_workloads; i++)
		for (struct film *film = films; film < films + count; film++)
			if (film->pid == status->workloads[i]->pid)
				write_charts(
					out, invocation, status->workloads[i],
					find_service(&services, status->workloads[i]->assignment),
					film, since_ms, now_ms);
	html_end(out);
	for (size_t i = 0; i < count; i++)
		film_free(&films[i]);
}

/* Returns where to say that it is done, which is not after the page itself. */
static FILE *save(const char *path, const char *page, size_t size)
{
	struct private_file file;

	private_file_open(&file, path, true);

	FILE *out = fdopen(dup(file.fd), "w");

	if (!out || fwrite(page, 1, size, out) != size || fclose(out))
		private_file_fail(&file);
	private_file_commit(&file);
	return file.is_stdout ? stderr : stdout;
}

/* The caller chose and opened this file, so it is not refused. */
static void print(const char *page, size_t size)
{
	if (!make_private(STDOUT_FILENO))
		fputs("tierctl: the page shows addresses, and others can read its file\n", stderr);
	fwrite(page, 1, size, stdout);
}

static int run(struct invocation *invocation)
{
	const char *path = flag_value(invocation, "output")
				   ?: isatty(STDOUT_FILENO) || invocation->json
				      ? "tierd-report.html"
				      : "-";
	bool to_file = strcmp(path, "-");
	double seconds = flag_seconds(invocation, "duration", USUAL_SECONDS, SECONDS_PER_DAY);
	int64_t since_ms =
		flag_moment(invocation, "since", unix_time_ms() - SECONDS_PER_DAY * INT64_C(1000));
	struct target target;
	Tierd__V1__Selector *selector = parse_target(invocation, &target);
	autofree char *page = NULL;
	size_t size;

	if (to_file)
		private_file_check(path, true);
	else if (invocation->json)
		die_of_usage("with --json the page needs a file of its own");

	FILE *out = open_memstream(&page, &size);

	if (out)
		write_page(out, invocation, selector, seconds, since_ms);
	if (!out || fclose(out))
		die("out of memory");
	if (!to_file) {
		print(page, size);
		return EXIT_SUCCESS;
	}

	FILE *messages = save(path, page, size);

	if (invocation->json)
		json_print(json_pack("{so?sI}", "path", json_string(path), "size_bytes",
				     (json_int_t)size));
	else
		fprintf(messages, "Wrote %s (%s).\n", path, format_size(size).text);
	return EXIT_SUCCESS;
}

static const struct command report_command = {
	.name = "report",
	.arguments = "[SELECTOR]",
	.summary = "write an HTML page of heat maps, placement and advice",
	.help = "Records the heat maps of the eight largest workloads for a while, and writes\n"
		"one page that needs no other file and no network. It also charts the placement\n"
		"of the eight largest services.\n"
		"\nExample:\n"
		"  tierctl report unit=redis-server --duration 1m --output redis.html\n",
	.order = 34,
	.most_words = 1,
	.flags = { { "output", "FILE",
		     "default: tierd-report.html, or standard output if redirected" },
		   { "duration", "TIME", "record the heat maps for this long; default: 10s" },
		   { "since", "WHEN", "show placement from then on; default: 1d" } },
	.run = run,
};
REGISTER_COMMAND(report_command);
