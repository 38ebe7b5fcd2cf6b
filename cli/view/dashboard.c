#include "cli/view/dashboard.h"

#include <wchar.h>

#include "cli/json.h"
#include "cli/view/services.h"
#include "common/text.h"

enum {
	GAP = 2,
	WIDEST_BAR = 30,
	TIER_TEXT = 54
};

const char *const dashboard_order_names[DASHBOARD_ORDERS] = { "size", "saved", "slowdown", "moves",
							      "pid" };

/* A process or a service. */
struct row {
	uint32_t pid; /* 0 for a service */
	const char *name, *class_name, *activity;
	uint64_t fast_bytes, slow_bytes, swap_bytes, saved_bytes;
	double slowdown;
	bool has_warnings;
	double up, down; /* bytes a second; negative if not yet known */
	double key;
};

typedef VEC(struct row) row_list;

struct rates {
	double up, down;
};

static const struct column {
	const char *heading;
	int width; /* negative: aligned left */
	unsigned importance;
} columns[] = {
	{ "PID", 7, 11 }, { "NAME", -15, 10 }, { "CLASS", -17, 4 }, { "FAST", 8, 9 },
	{ "SLOW", 8, 7 }, { "SWAP", 8, 3 },    { "SAVED", 8, 8 },   { "SLOWDOWN", 8, 6 },
	{ "UP/S", 8, 2 }, { "DOWN/S", 8, 2 },  { "STATE", -13, 1 },
};

/* Exactly `width` cells of the terminal: padded, or cut between characters. */
static void put_fitted(FILE *out, const char *raw, int width)
{
	char text[1024];
	size_t length = 0;
	int used = 0;

	text_escape(raw, text, sizeof(text));
	while (text[length]) {
		wchar_t character;
		int size = mbtowc(&character, text + length, MB_CUR_MAX);
		int cells = size > 0 ? wcwidth(character) : 1;

		if (size <= 0)
			text[length] = '?';
		if (used + MAX(cells, 0) > abs(width))
			break;
		used += MAX(cells, 0);
		length += MAX(size, 1);
	}
	fprintf(out, "%*s%.*s%*s", width > 0 ? width - used : 0, "", (int)length, text,
		width < 0 ? -width - used : 0, "");
}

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

static unsigned least_importance_shown(unsigned width)
{
	for (unsigned least = 0;; least++) {
		unsigned needed = 0;

		for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
			needed += columns[i].importance >= least ? abs(columns[i].width) + GAP : 0;
		if (!width || needed <= width + GAP)
			return least;
	}
}

/* NULL for the headings. */
static void add_cells(struct dashboard *dashboard, int style, const char *const *cells)
{
	unsigned least = least_importance_shown(dashboard->width);
	char *text;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	if (!out)
		abort();
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
		if (columns[i].importance < least)
			continue;
		put_fitted(out, cells ? cells[i] : columns[i].heading, columns[i].width);
		fprintf(out, "%*s", GAP, "");
	}
	fclose(out);
	add_line(dashboard, style, text);
}

static struct short_text format_rate(double bytes)
{
	return bytes < 0 ? (struct short_text){ "-" } : format_size(bytes);
}

static void add_row(struct dashboard *dashboard, const struct row *row)
{
	autofree char *pid = row->pid ? xasprintf("%u", row->pid) : xstrdup("service");

	add_cells(dashboard, row->has_warnings ? LINE_WARNING : LINE_PLAIN,
		  (const char *const[]){
			  pid, row->name, row->class_name, format_size(row->fast_bytes).text,
			  format_size(row->slow_bytes).text, format_size(row->swap_bytes).text,
			  format_size(row->saved_bytes).text, format_percent(row->slowdown).text,
			  format_rate(row->up).text, format_rate(row->down).text, row->activity });
}

static int has_pid(const void *pid, const void *workload)
{
	return COMPARE(*(const uint32_t *)pid, (*(Tierd__V1__Workload *const *)workload)->pid);
}

static struct row process_row(const struct dashboard *dashboard, const Tierd__V1__Workload *now)
{
	const Tierd__V1__Status *status = dashboard->before;
	Tierd__V1__Workload *const *before =
		status && status->n_workloads
			? bsearch(&now->pid, status->workloads, status->n_workloads,
				  sizeof(*before), has_pid)
			: NULL;
	struct row row = {
		.pid = now->pid,
		.name = now->comm,
		.class_name = now->class_name,
		.activity = now->activity,
		.fast_bytes = now->fast_bytes,
		.slow_bytes = now->slow_bytes,
		.swap_bytes = now->swap_bytes,
		.saved_bytes = now->saved_bytes,
		.slowdown = now->estimated_slowdown,
		.has_warnings = now->n_warnings,
		.up = -1,
		.down = -1,
	};

	if (before) {
		row.up = subtract_or_zero(now->promoted_bytes, (*before)->promoted_bytes) /
			 dashboard->seconds;
		row.down = subtract_or_zero(now->demoted_bytes + now->paged_out_bytes,
					    (*before)->demoted_bytes + (*before)->paged_out_bytes) /
			   dashboard->seconds;
	}
	return row;
}

/* The column is narrow, and cgroups differ at the end of their paths. */
static const char *short_name(const char *assignment)
{
	const char *slash = strrchr(assignment, '/');

	if (slash && slash[1])
		return slash + 1;
	return text_after(assignment, "unit=") ?: assignment;
}

static uint64_t bytes_out_of_dram(const Tierd__V1__Group *group)
{
	return group->demoted_bytes + group->paged_out_bytes + group->dropped_bytes;
}

static struct row service_row(const Tierd__V1__Group *now, const Tierd__V1__Group *before,
			      double seconds)
{
	struct row row = {
		.name = short_name(now->assignment->name),
		.class_name = now->assignment->class_name,
		.activity = now->activity,
		.fast_bytes = now->fast_bytes,
		.slow_bytes = now->slow_bytes,
		.swap_bytes = now->swap_bytes,
		.saved_bytes = now->saved_bytes,
		.slowdown = now->estimated_slowdown,
		.has_warnings = now->n_warnings,
		.up = -1,
		.down = -1,
	};

	if (before) {
		row.up = subtract_or_zero(now->promoted_bytes, before->promoted_bytes) / seconds;
		row.down = subtract_or_zero(bytes_out_of_dram(now), bytes_out_of_dram(before)) /
			   seconds;
	}
	return row;
}

static double sort_key(const struct row *row, enum dashboard_order order)
{
	const double keys[DASHBOARD_ORDERS] = {
		[BY_SIZE] = row->fast_bytes + row->slow_bytes + row->swap_bytes,
		[BY_SAVED] = row->saved_bytes,
		[BY_SLOWDOWN] = row->slowdown,
		[BY_MOVES] = row->up + row->down,
	};

	return keys[order];
}

static int by_falling_key(const void *first, const void *second)
{
	const struct row *a = first, *b = second;

	return COMPARE(b->key, a->key) ?: COMPARE(a->pid, b->pid) ?: strcmp(a->name, b->name);
}

static void add_rates(struct rates *total, const struct row *row)
{
	total->up += MAX(row->up, 0);
	total->down += MAX(row->down, 0);
}

/* Returns the rates of all together, in which a whole service stands for its processes. */
static struct rates make_rows(const struct dashboard *dashboard, row_list *rows)
{
	autovec service_index services = index_services(dashboard->now);
	autovec service_index earlier = index_services(dashboard->before);
	struct rates total = { 0 };

	vec_each(service, &services) {
		struct row row =
			service_row(*service, find_service(&earlier, (*service)->assignment->name),
				    dashboard->seconds);

		add_rates(&total, &row);
		if (service_needs_own_line(*service))
			vec_push(rows, row);
	}
	for (size_t i = 0; i < dashboard->now->n_workloads; i++) {
		const Tierd__V1__Workload *workload = dashboard->now->workloads[i];

		vec_push(rows, process_row(dashboard, workload));
		if (!find_service(&services, workload->assignment))
			add_rates(&total, vec_last(rows));
	}
	vec_each(row, rows)
		row->key = sort_key(row, dashboard->order);
	vec_sort(rows, by_falling_key);
	return total;
}

static void add_tier(struct dashboard *dashboard, const Tierd__V1__TierStatus *tier)
{
	uint64_t used = subtract_or_zero(tier->total_bytes, tier->free_bytes);
	int width = dashboard->width ? CLAMP((int)dashboard->width - TIER_TEXT, 0, WIDEST_BAR)
				     : WIDEST_BAR;
	char bar[WIDEST_BAR + 4] = "";

	for (int i = 0; i < width; i++) {
		double position = (i + 0.5) / width * tier->total_bytes;

		bar[i + 1] = position < tier->managed_bytes ? '#' : position < used ? '+' : '.';
	}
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

void dashboard_draw(struct dashboard *dashboard)
{
	const Tierd__V1__Status *status = dashboard->now;
	autovec row_list rows = { 0 };
	struct rates total = make_rows(dashboard, &rows);

	dashboard_clear(dashboard);
	add_line(dashboard, LINE_PLAIN,
		 xasprintf("tierd is %s: %zu managed, %s of DRAM saved; %s/s up, %s/s down",
			   status->mode == TIERD__V1__MODE__MODE_DRY_RUN
				   ? "on a dry run"
				   : ENUM_WORD(tierd__v1__mode, status->mode),
			   status->n_workloads, format_size(total_saved_bytes(status)).text,
			   format_size(total.up).text, format_size(total.down).text));
	for (size_t i = 0; i < status->n_tiers; i++)
		add_tier(dashboard, status->tiers[i]);
	for (size_t i = 0; i < status->n_warnings; i++)
		add_line(dashboard, LINE_WARNING, xasprintf("warning: %s", status->warnings[i]));
	add_line(dashboard, LINE_PLAIN, xstrdup(""));
	add_cells(dashboard, LINE_HEADING, NULL);
	dashboard->fixed_lines = dashboard->lines.count;
	vec_each(row, &rows)
		add_row(dashboard, row);
	if (!rows.count)
		add_line(dashboard, LINE_PLAIN,
			 xstrdup("No process is managed. Try `tierctl set-qos pid=N standard`."));
}

void dashboard_clear(struct dashboard *dashboard)
{
	vec_each(line, &dashboard->lines)
		free(line->text);
	vec_free(&dashboard->lines);
}
