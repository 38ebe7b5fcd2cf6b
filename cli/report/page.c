#include "cli/report/page.h"

#include <limits.h>

#include "cli/fetch.h"
#include "cli/report/charts.h"
#include "cli/report/html.h"
#include "cli/timelines.h"
#include "cli/view/moment.h"
#include "cli/view/summary.h"
#include "cli/view/words.h"
#include "common/clock.h"

/* Each of these gives more detail, for a larger page that takes longer to make. */
enum {
	CHARTED_SERVICES = 8,
	MAX_FRAMES = 100,
	MAX_BANDS = 64,
	MAX_HISTORY_ENTRIES = 20000,
};

/* A status, arranged by service with the largest first. */
struct snapshot {
	Tierd__V1__Status *status;
	service_views services;
	int64_t time_ms;
};

struct page {
	FILE *out;
	struct invocation *invocation;
	const struct page_options *options;
	timeline_list timelines;
	/* Every present figure, in a table or in a chart, comes from this one reply. */
	struct snapshot now;
};

static struct snapshot take_snapshot(const struct page *page)
{
	struct snapshot snapshot = {
		.status = fetch_matching_status(page->invocation, page->options->selector),
	};

	snapshot.time_ms = unix_time_ms();
	snapshot.services = list_services(snapshot.status);
	sort_services_by_size(&snapshot.services);
	return snapshot;
}

static void snapshot_free(struct snapshot *snapshot)
{
	services_free(&snapshot->services);
	cleanup_reply(&snapshot->status);
}

static void text_cell(FILE *out, const char *text)
{
	fputs("<td>", out);
	html_text(out, text);
}

static void number_cell(FILE *out, struct short_text number)
{
	fprintf(out, "<td class=n>%s", number.text);
}

static void write_paragraph(FILE *out, const char *class, const char *text)
{
	fprintf(out, "<p class='%s'>", class);
	html_text(out, text);
	fputs("</p>\n", out);
}

static void write_summary(const struct page *page)
{
	const struct snapshot *now = &page->now;
	autosentences sentence_list warnings = list_warnings(now->status, &now->services);
	autofree char *headline = format_headline(&now->services, warnings.count);
	autofree char *mode = format_mode(now->status, &now->services);
	autofree char *origin = xasprintf("%s This page was made at %s.", mode,
					  format_local_time(now->time_ms).text);

	write_paragraph(page->out, "headline", headline);
	write_paragraph(page->out, "origin", origin);
	vec_each(warning, &warnings)
		write_paragraph(page->out, "warning", *warning);
}

static void write_services(FILE *out, const service_views *services)
{
	fputs("<h2>Services</h2>\n", out);
	if (!services->count) {
		fputs("<p>No service is managed.</p>\n", out);
		return;
	}
	fputs("<div class=wide><table><tr><th>Service<th>Class<th class=n>Processes"
	      "<th class=n>Fast<th class=n>Slow<th class=n>Swap<th class=n>DRAM saved"
	      "<th class=n>Slowdown<th>State\n",
	      out);
	vec_each(service, services) {
		const Tierd__V1__Group *group = service->group;

		fputs("<tr>", out);
		text_cell(out, service->label);
		text_cell(out, group->assignment->class_name);
		fprintf(out, "<td class=n>%u", group->processes);
		number_cell(out, format_size(group->fast_bytes));
		number_cell(out, format_size(group->slow_bytes));
		number_cell(out, format_size(group->swap_bytes));
		number_cell(out, format_size(service->saved_bytes));
		number_cell(out, format_percent(service->slowdown));
		text_cell(out, service->activity);
		fputc('\n', out);
	}
	fputs("</table></div>\n", out);
	if (services->count > CHARTED_SERVICES)
		fprintf(out, "<p>Only the %d largest have charts.</p>\n", CHARTED_SERVICES);
}

static void write_processes(FILE *out, const service_views *services)
{
	fputs("<h2>Processes</h2>\n"
	      "<p>A shared page counts in each process that maps it, but once in their "
	      "service.</p>\n"
	      "<div class=wide><table><tr><th class=n>Pid<th>Name<th>Service<th class=n>Fast"
	      "<th class=n>Slow<th class=n>Swap<th class=n>Slowdown<th>State\n",
	      out);
	vec_each(service, services) {
		vec_each(entry, &service->processes) {
			const Tierd__V1__Workload *process = *entry;

			fprintf(out, "<tr><td class=n>%u", process->pid);
			text_cell(out, process->comm);
			text_cell(out, service->name);
			number_cell(out, format_size(process->fast_bytes));
			number_cell(out, format_size(process->slow_bytes));
			number_cell(out, format_size(process->swap_bytes));
			number_cell(out, format_percent(process->estimated_slowdown));
			text_cell(out, process->activity);
			fputc('\n', out);
		}
	}
	fputs("</table></div>\n", out);
}

static void write_tiers(FILE *out, const Tierd__V1__Status *status)
{
	fputs("<h2>Tiers</h2>\n<div class=wide><table><tr><th>Tier<th class=n>Total"
	      "<th class=n>Free<th class=n>Managed<th>Notes\n",
	      out);
	for (size_t i = 0; i < status->n_tiers; i++) {
		fputs("<tr>", out);
		text_cell(out, ENUM_WORD(tierd__v1__tier, status->tiers[i]->tier));
		number_cell(out, format_size(status->tiers[i]->total_bytes));
		number_cell(out, format_size(status->tiers[i]->free_bytes));
		number_cell(out, format_size(status->tiers[i]->managed_bytes));
		text_cell(out, status->tiers[i]->description);
	}
	fputs("</table></div>\n", out);
}

/*
 * The server writes `service` entries only for several processes or a cgroup. For a lone process,
 * its `placement` entries stand for it.
 */
static bool describes_service(const Tierd__V1__HistoryEntry *entry,
			      const struct service_view *service, bool has_service_entries)
{
	if (strcmp(entry->assignment, service->name))
		return false;
	if (has_service_entries)
		return !strcmp(entry->event, "service");
	return !strcmp(entry->event, "placement") && service->group->processes == 1 &&
	       service->processes.count == 1 && entry->pid == service->processes.items[0]->pid;
}

static void add_recorded_placements(placement_list *placements, const Tierd__V1__History *history,
				    const struct service_view *service, int64_t now_ms)
{
	bool has_service_entries = false;

	for (size_t i = 0; i < history->n_entries; i++)
		has_service_entries |= describes_service(history->entries[i], service, true);
	for (size_t i = history->n_entries; i--;) {
		const Tierd__V1__HistoryEntry *entry = history->entries[i];
		/* The clock may have been set back. */
		bool in_order =
			!placements->count || entry->time_unix_ms >= vec_last(placements)->time_ms;

		/* What came before was of an earlier assignment, or of another process. */
		if (!strcmp(entry->event, "cleared") || !strcmp(entry->event, "expired"))
			placements->count = 0;
		/* A service's first entry may be written before its memory has been counted. */
		if (!placements->count && !BYTES_IN_ALL_TIERS(entry))
			continue;
		if (in_order && entry->time_unix_ms <= now_ms &&
		    describes_service(entry, service, has_service_entries))
			vec_push(placements,
				 (struct placement){ entry->time_unix_ms, entry->fast_bytes,
						     entry->slow_bytes, entry->swap_bytes });
	}
}

static void write_placement(const struct page *page, const struct service_view *service)
{
	Tierd__V1__GetHistoryRequest message = TIERD__V1__GET_HISTORY_REQUEST__INIT;
	const Tierd__V1__Group *group = service->group;
	autovec placement_list placements = { 0 };

	message.selector = group->assignment->selector;
	message.since_unix_ms = page->options->since_ms;

	autoreply Tierd__V1__History *history =
		fetch_history(page->invocation, message, MAX_HISTORY_ENTRIES);

	add_recorded_placements(&placements, history, service, page->now.time_ms);
	vec_push(&placements, (struct placement){ page->now.time_ms, group->fast_bytes,
						  group->slow_bytes, group->swap_bytes });
	chart_placement(page->out, &placements);
}

static void write_advice(const struct page *page, uint32_t pid)
{
	Tierd__V1__AdviseRequest message = TIERD__V1__ADVISE_REQUEST__INIT;
	Tierd__V1__Selector process = pid_selector(pid);

	message.selector = &process;

	autoreply Tierd__V1__Advice *advice = try_request(
		page->invocation, "Analysis/Advise", &message.base, &tierd__v1__advice__descriptor);

	if (!advice)
		chart_missing(page->out, "Advice", tier_error(page->invocation->client));
	else if (!advice->n_points)
		chart_missing(page->out, "Advice", "it gave no samples");
	else
		chart_advice(page->out, advice);
}

/* NULL if none of its present processes was recorded. */
static struct timeline *timeline_of(const struct page *page, const struct service_view *service)
{
	struct timeline *busiest = NULL;

	vec_each(timeline, &page->timelines)
		vec_each(process, &service->processes)
			if ((*process)->pid == timeline->pid)
				busiest = busier_timeline(busiest, timeline);
	return busiest;
}

static void write_charts(const struct page *page, const struct service_view *service)
{
	struct timeline *timeline = timeline_of(page, service);
	FILE *out = page->out;

	fputs("<h2>", out);
	html_text(out, service->label);
	fputs("</h2>\n<div class=charts>\n", out);
	write_placement(page, service);
	if (timeline) {
		timeline_divide(timeline, MAX_BANDS);
		if (timeline->bands.count) {
			chart_heat(out, timeline);
			write_advice(page, timeline->pid);
		} else {
			chart_missing(out, "Stall time", timeline_failure(timeline));
		}
	}
	fputs("</div>\n", out);
}

static void record_heat(struct page *page)
{
	cleanup_with(snapshot_free) struct snapshot before = take_snapshot(page);

	for (size_t i = 0; i < MIN(before.services.count, CHARTED_SERVICES); i++)
		timelines_add(&page->timelines, &before.services.items[i], CANDIDATE_PROCESSES);
	timelines_record(page->invocation, &page->timelines, page->options->seconds, MAX_FRAMES);
}

void write_page(FILE *out, struct invocation *invocation, const struct page_options *options)
{
	struct page page = { .out = out, .invocation = invocation, .options = options };
	char host[HOST_NAME_MAX + 1] = "";

	gethostname(host, sizeof(host) - 1);
	record_heat(&page);
	page.now = take_snapshot(&page);

	autofree char *title = xasprintf("Memory tiering on %s", host);
	const service_views *services = &page.now.services;

	html_begin(out, title);
	write_summary(&page);
	write_services(out, services);
	for (size_t i = 0; i < MIN(services->count, CHARTED_SERVICES); i++)
		write_charts(&page, &services->items[i]);
	if (options->with_processes)
		write_processes(out, services);
	write_tiers(out, page.now.status);
	html_end(out);
	snapshot_free(&page.now);
	timelines_free(&page.timelines);
}
