#include "cli/view/dashboard.h"

#include <wchar.h>

#include "cli/json.h"
#include "common/text.h"

enum {
	GAP = 2,
	WIDEST_BAR = 30,
	TIER_TEXT = 54
};

const char *const dashboard_order_names[DASHBOARD_ORDERS] = { "size", "saved", "slowdown", "moves",
							      "pid" };

struct row {
	const Tierd__V1__Workload *workload;
	double up, down; /* bytes a second; negative if not yet known */
	double key;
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
	const Tierd__V1__Workload *workload = row->workload;
	autofree char *pid = xasprintf("%u", workload->pid);

	add_cells(dashboard, workload->n_warnings ? LINE_WARNING : LINE_PLAIN,
		  (const char *const[]){ pid, workload->comm, workload->class_name,
					 format_size(workload->fast_bytes).text,
					 format_size(workload->slow_bytes).text,
					 format_size(workload->swap_bytes).text,
					 format_size(workload->saved_bytes).text,
					 format_percent(workload->estimated_slowdown).text,
					 format_rate(row->up).text, format_rate(row->down).text,
					 workload->activity });
}

static int has_pid(const void *pid, const void *workload)
{
	return COMPARE(*(const uint32_t *)pid, (*(Tierd__V1__Workload *const *)workload)->pid);
}

static struct row make_row(const struct dashboard *dashboard, const Tierd__V1__Workload *now)
{
	const Tierd__V1__Status *status = dashboard->before;
	Tierd__V1__Workload *const *before =
		status && status->n_workloads
			? bsearch(&now->pid, status->workloads, status->n_workloads,
				  sizeof(*before), has_pid)
			: NULL;
	struct row row = { .workload = now, .up = -1, .down = -1 };

	if (before) {
		row.up = subtract_or_zero(now->promoted_bytes, (*before)->promoted_bytes) /
			 dashboard->seconds;
		row.down = subtract_or_zero(now->demoted_bytes + now->paged_out_bytes,
					    (*before)->demoted_bytes + (*before)->paged_out_bytes) /
			   dashboard->seconds;
	}
	row.key = (double[DASHBOARD_ORDERS]){ [BY_SIZE] = now->fast_bytes + now->slow_bytes +
							  now->swap_bytes,
					      [BY_SAVED] = now->saved_bytes,
					      [BY_SLOWDOWN] = now->estimated_slowdown,
					      [BY_MOVES] = row.up + row.down }[dashboard->order];
	return row;
}

static int by_falling_key(const void *first, const void *second)
{
	const struct row *a = first, *b = second;

	return COMPARE(b->key, a->key) ?: COMPARE(a->workload->pid, b->workload->pid);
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
	autovec VEC(struct row) rows = { 0 };
	double saved = 0, up = 0, down = 0;

	dashboard_clear(dashboard);
	for (size_t i = 0; i < status->n_workloads; i++) {
		vec_push(&rows, make_row(dashboard, status->workloads[i]));
		saved += status->workloads[i]->saved_bytes;
		up += MAX(vec_last(&rows)->up, 0);
		down += MAX(vec_last(&rows)->down, 0);
	}
	vec_sort(&rows, by_falling_key);
	add_line(dashboard, LINE_PLAIN,
		 xasprintf("tierd is %s: %zu managed, %s of DRAM saved; %s/s up, %s/s down",
			   status->mode == TIERD__V1__MODE__MODE_DRY_RUN
				   ? "on a dry run"
				   : ENUM_WORD(tierd__v1__mode, status->mode),
			   rows.count, format_size(saved).text, format_size(up).text,
			   format_size(down).text));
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
