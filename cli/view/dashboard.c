#include "cli/view/dashboard.h"

#include "cli/view/summary.h"
#include "cli/view/terminal.h"
#include "cli/view/words.h"
#include "common/text.h"

enum {
	GAP = 2,
	MAX_BAR_WIDTH = 30,
	TIER_TEXT_WIDTH = 54, /* all of a tier's line but its bar */
	/* A wider first column cuts fewer names short, and leaves room for fewer figures. */
	MIN_NAME_WIDTH = 20,
	MAX_NAME_WIDTH = 36,
	/* Warnings do not scroll, so more of them would push the services off a small screen. */
	MAX_WARNINGS = 3
};

#define RATE_UNKNOWN (-1.0)

const char *const dashboard_order_names[DASHBOARD_ORDERS] = { "size", "saved", "slowdown", "moves",
							      "pid" };

struct rates {
	double up, down; /* into and out of DRAM, in bytes a second */
};

/* A service or a process. */
struct row {
	const struct service_view *service; /* NULL for a process */
	uint32_t pid;			    /* of a service, that of its largest process */
	const char *name, *class_name, *activity;
	uint64_t fast_bytes, slow_bytes, swap_bytes, saved_bytes;
	double slowdown;
	bool has_warnings;
	struct rates rates;
	double sort_key;
};

typedef VEC(struct row) row_list;

/* Those after the first, which holds the name. */
static const struct column {
	const char *heading;
	int width; /* negative: aligned left */
	unsigned importance;
} columns[] = {
	{ "CLASS", -17, 2 }, { "PROCS", 5, 1 },	  { "FAST", 8, 8 },	{ "SLOW", 8, 4 },
	{ "SWAP", 8, 5 },    { "SAVED", 8, 9 },	  { "SLOWDOWN", 8, 7 }, { "UP/S", 8, 3 },
	{ "DOWN/S", 8, 3 },  { "STATE", -13, 6 },
};

struct table_layout {
	int name_width;
	unsigned min_importance;
};

/* Takes the text. */
static void add_line(struct dashboard *dashboard, int style, char *text)
{
	struct dashboard_line line = { .style = style };
	size_t size;
	FILE *out = open_memstream(&line.text, &size);

	if (!out)
		abort();
	put_fitted(out, text, -(int)(dashboard->width ?: strlen(text)));
	fclose(out);
	while (size && line.text[size - 1] == ' ')
		line.text[--size] = '\0';
	vec_push(&dashboard->lines, line);
	free(text);
}

static unsigned width_needed(struct table_layout layout)
{
	unsigned needed = layout.name_width;

	for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
		if (columns[i].importance >= layout.min_importance)
			needed += GAP + abs(columns[i].width);
	return needed;
}

static struct table_layout fit_columns(unsigned width, const service_views *services)
{
	struct table_layout layout = { .name_width = MIN_NAME_WIDTH };

	vec_each(service, services)
		layout.name_width = MAX(layout.name_width, (int)strlen(service->label));
	if (!width)
		return layout;
	layout.name_width = MIN(layout.name_width, (int)MIN(MAX_NAME_WIDTH, width / 2));
	while (width_needed(layout) > width)
		layout.min_importance++;
	return layout;
}

/* `cells` is NULL for the headings. */
static void add_cells(struct dashboard *dashboard, struct table_layout layout, int style,
		      const char *name, const char *const *cells)
{
	char *text;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	if (!out)
		abort();
	put_fitted(out, name, -layout.name_width);
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
		if (columns[i].importance < layout.min_importance)
			continue;
		fprintf(out, "%*s", GAP, "");
		put_fitted(out, cells ? cells[i] : columns[i].heading, columns[i].width);
	}
	fclose(out);
	add_line(dashboard, style, text);
}

static struct short_text format_rate(double bytes)
{
	return bytes < 0 ? (struct short_text){ "-" } : format_size(bytes);
}

/* Cgroups differ at the end of their paths, so one that does not fit loses its start. */
static char *fit_name(const struct row *row, int width)
{
	if (!row->service)
		return xasprintf("  %u %s", row->pid, row->name);
	if ((int)strlen(row->name) > width && text_after(row->name, "cgroup=/"))
		return xasprintf("...%s", strrchr(row->name, '/'));
	return xstrdup(row->name);
}

static void add_row(struct dashboard *dashboard, struct table_layout layout, const struct row *row)
{
	autofree char *name = fit_name(row, layout.name_width);
	char processes[16] = "";

	if (row->service)
		snprintf(processes, sizeof(processes), "%u", row->service->group->processes);
	add_cells(dashboard, layout, row->has_warnings ? LINE_WARNING : LINE_PLAIN, name,
		  (const char *const[]){
			  row->class_name, processes, format_size(row->fast_bytes).text,
			  format_size(row->slow_bytes).text, format_size(row->swap_bytes).text,
			  format_size(row->saved_bytes).text, format_percent(row->slowdown).text,
			  format_rate(row->rates.up).text, format_rate(row->rates.down).text,
			  row->activity });
}

static int has_pid(const void *pid, const void *workload)
{
	return COMPARE(*(const uint32_t *)pid, (*(Tierd__V1__Workload *const *)workload)->pid);
}

/* The server lists processes by rising pid. The status may be NULL. */
static const Tierd__V1__Workload *find_process(const Tierd__V1__Status *status, uint32_t pid)
{
	if (!status || !status->n_workloads)
		return NULL;

	Tierd__V1__Workload *const *found =
		bsearch(&pid, status->workloads, status->n_workloads, sizeof(*found), has_pid);

	return found ? *found : NULL;
}

static struct row process_row(const struct dashboard *dashboard, const Tierd__V1__Workload *now)
{
	const Tierd__V1__Workload *before = find_process(dashboard->before, now->pid);
	struct row row = {
		.pid = now->pid,
		.name = now->comm,
		.class_name = "",
		.activity = now->activity,
		.fast_bytes = now->fast_bytes,
		.slow_bytes = now->slow_bytes,
		.swap_bytes = now->swap_bytes,
		.saved_bytes = now->saved_bytes,
		.slowdown = now->estimated_slowdown,
		.has_warnings = now->n_warnings,
		.rates = { RATE_UNKNOWN, RATE_UNKNOWN },
	};

	if (before) {
		row.rates.up = subtract_or_zero(now->promoted_bytes, before->promoted_bytes) /
			       dashboard->seconds;
		row.rates.down = subtract_or_zero(now->demoted_bytes + now->paged_out_bytes,
						  before->demoted_bytes + before->paged_out_bytes) /
				 dashboard->seconds;
	}
	return row;
}

static struct row service_row(const struct service_view *now, const struct service_view *before,
			      double seconds)
{
	struct row row = {
		.service = now,
		.pid = now->processes.count ? now->processes.items[0]->pid : 0,
		.name = now->label,
		.class_name = now->group->assignment->class_name,
		.activity = now->activity,
		.fast_bytes = now->group->fast_bytes,
		.slow_bytes = now->group->slow_bytes,
		.swap_bytes = now->group->swap_bytes,
		.saved_bytes = now->saved_bytes,
		.slowdown = now->slowdown,
		.has_warnings = service_has_warnings(now),
		.rates = { RATE_UNKNOWN, RATE_UNKNOWN },
	};

	if (before) {
		row.rates.up =
			subtract_or_zero(now->bytes_into_dram, before->bytes_into_dram) / seconds;
		row.rates.down =
			subtract_or_zero(now->bytes_out_of_dram, before->bytes_out_of_dram) /
			seconds;
	}
	return row;
}

static int by_falling_key(const void *first, const void *second)
{
	const struct row *a = first, *b = second;

	if (a->sort_key != b->sort_key)
		return COMPARE(b->sort_key, a->sort_key);
	if (a->pid != b->pid)
		return COMPARE(a->pid, b->pid);
	return strcmp(a->name, b->name);
}

static void sort_rows(row_list *rows, enum dashboard_order order)
{
	vec_each(row, rows) {
		const double keys[DASHBOARD_ORDERS] = {
			[BY_SIZE] = BYTES_IN_ALL_TIERS(row),
			[BY_SAVED] = row->saved_bytes,
			[BY_SLOWDOWN] = row->slowdown,
			[BY_MOVES] = row->rates.up + row->rates.down,
			[BY_PID] = 0, /* equal keys are ordered by pid */
		};

		row->sort_key = keys[order];
	}
	vec_sort(rows, by_falling_key);
}

static void add_processes(struct dashboard *dashboard, struct table_layout layout,
			  const struct service_view *service)
{
	autovec row_list rows = { 0 };

	vec_each(process, &service->processes)
		vec_push(&rows, process_row(dashboard, *process));
	sort_rows(&rows, dashboard->order);
	vec_each(row, &rows)
		add_row(dashboard, layout, row);
}

static char bar_character(const Tierd__V1__TierStatus *tier, double position_bytes)
{
	if (position_bytes < tier->managed_bytes)
		return '#';
	if (position_bytes < subtract_or_zero(tier->total_bytes, tier->free_bytes))
		return '+';
	return '.';
}

static void add_tier(struct dashboard *dashboard, const Tierd__V1__TierStatus *tier)
{
	uint64_t used = subtract_or_zero(tier->total_bytes, tier->free_bytes);
	int width = MAX_BAR_WIDTH;
	char bar[MAX_BAR_WIDTH + 4] = "";

	if (dashboard->width)
		width = CLAMP((int)dashboard->width - TIER_TEXT_WIDTH, 0, MAX_BAR_WIDTH);
	for (int i = 0; i < width; i++)
		bar[i + 1] = bar_character(tier, (i + 0.5) / width * tier->total_bytes);
	if (width) {
		bar[0] = '[';
		strcpy(bar + width + 1, "] ");
	}
	add_line(dashboard, LINE_PLAIN,
		 xasprintf("%-4s %s%s of %s used, %s managed",
			   ENUM_WORD(tierd__v1__tier, tier->tier), bar, format_size(used).text,
			   format_size(tier->total_bytes).text,
			   format_size(tier->managed_bytes).text));
}

static void add_summary(struct dashboard *dashboard, const service_views *services,
			const row_list *rows)
{
	const Tierd__V1__Status *status = dashboard->now;
	autosentences sentence_list warnings = list_warnings(status, services);
	autofree char *mode = format_mode(status, services);
	struct rates total = { 0 };

	vec_each(row, rows) {
		total.up += MAX(row->rates.up, 0);
		total.down += MAX(row->rates.down, 0);
	}
	add_line(dashboard, LINE_TITLE, format_headline(services, warnings.count));
	if (total.up > 0 || total.down > 0)
		add_line(dashboard, LINE_PLAIN,
			 xasprintf("%s %s/s up, %s/s down.", mode, format_size(total.up).text,
				   format_size(total.down).text));
	else
		add_line(dashboard, LINE_PLAIN, take_pointer(mode));
	for (size_t i = 0; i < status->n_tiers; i++)
		add_tier(dashboard, status->tiers[i]);
	for (size_t i = 0; i < MIN(warnings.count, MAX_WARNINGS); i++)
		add_line(dashboard, LINE_WARNING, xasprintf("warning: %s", warnings.items[i]));
	if (warnings.count > MAX_WARNINGS)
		add_line(dashboard, LINE_WARNING,
			 xasprintf("`tierctl status` lists all %zu warnings.", warnings.count));
	add_line(dashboard, LINE_PLAIN, xstrdup(""));
}

void dashboard_draw(struct dashboard *dashboard)
{
	autoservices service_views services = list_services(dashboard->now);
	autoservices service_views earlier = list_services(dashboard->before);
	struct table_layout layout = fit_columns(dashboard->width, &services);
	autovec row_list rows = { 0 };

	vec_each(service, &services)
		vec_push(&rows, service_row(service, find_service(&earlier, service->name),
					    dashboard->seconds));
	sort_rows(&rows, dashboard->order);
	dashboard_clear(dashboard);
	add_summary(dashboard, &services, &rows);
	add_cells(dashboard, layout, LINE_HEADING, "SERVICE", NULL);
	dashboard->fixed_lines = dashboard->lines.count;
	vec_each(row, &rows) {
		add_row(dashboard, layout, row);
		if (dashboard->with_processes)
			add_processes(dashboard, layout, row->service);
	}
	if (!rows.count)
		add_line(dashboard, LINE_PLAIN, xstrdup(NOTHING_MANAGED));
}

void dashboard_clear(struct dashboard *dashboard)
{
	vec_each(line, &dashboard->lines)
		free(line->text);
	vec_free(&dashboard->lines);
}
