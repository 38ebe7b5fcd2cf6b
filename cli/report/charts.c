/* charts.c - heat and placement over time, and slowdown against DRAM. */
#include <inttypes.h>

#include "cli/json.h"
#include "cli/report/html.h"
#include "cli/report/plot.h"
#include "cli/view/moment.h"

enum {
	TIERS = 3,
	GRID_LINES = 4
};

#define MIN_SLOWDOWN_SCALE 0.01

static unsigned heat_colour(double heat)
{
	static const uint8_t ramp[][3] = {
		{ 8, 8, 24 }, { 80, 20, 110 }, { 190, 55, 85 }, { 245, 140, 20 }, { 252, 250, 170 }
	};
	const size_t steps = ARRAY_SIZE(ramp) - 1;
	double position = heat * steps;
	size_t low = MIN((size_t)position, steps - 1);
	unsigned colour = 0;

	for (int i = 0; i < 3; i++)
		colour = colour << 8 |
			 (unsigned)(ramp[low][i] +
				    (position - low) * (ramp[low + 1][i] - ramp[low][i]));
	return colour;
}

static void label_times(FILE *out, int64_t first_ms, int64_t last_ms)
{
	plot_label_x(out, 0, format_local_time(first_ms).text);
	plot_label_x(out, 1, format_local_time(last_ms).text);
}

void chart_heat(FILE *out, const struct film *film)
{
	size_t frames = film->frames.count;
	double width = (double)PLOT_WIDTH / frames, height = (double)PLOT_HEIGHT / film->nr_bands;
	autofree char *caption = xasprintf("Estimated, by address. The brightest row waits %.3g ms "
					   "a second. The strip is each row's tier at the end.",
					   film->most_stall * 1e3);

	plot_begin(out, "Stall time", caption);
	for (size_t i = 0; i <= GRID_LINES; i++) {
		size_t band = film->nr_bands * i / GRID_LINES;
		autofree char *address = xasprintf("%" PRIx64, film->edges[band]);

		plot_label_y(out, 1 - (double)band / film->nr_bands, address);
	}
	for (size_t band = 0; band < film->nr_bands; band++) {
		double y = PLOT_TOP + band * height;

		/* Each cell reaches the right edge and the next covers it, so that repeats cost
		 * nothing. */
		for (size_t frame = 0, last = SIZE_MAX; frame < frames; frame++) {
			unsigned colour =
				heat_colour(film_heat(film, film_cell(film, frame, band)));

			if (colour != last)
				fprintf(out,
					"<rect x='%.1f' y='%.1f' width='%.1f' height='%.1f' "
					"fill='#%06x'/>",
					PLOT_LEFT + frame * width, y, PLOT_WIDTH - frame * width,
					height, colour);
			last = colour;
		}
		fprintf(out, "<rect class='%s' x='%d' y='%.1f' width='8' height='%.1f'/>\n",
			ENUM_WORD(tierd__v1__tier, film_tier(film_cell(film, frames - 1, band))),
			PLOT_LEFT + PLOT_WIDTH + 3, y, height);
	}
	label_times(out, film->frames.items[0].time_unix_ms, vec_last(&film->frames)->time_unix_ms);
	plot_tier_key(out);
	plot_end(out);
}

struct stack {
	int64_t time_ms;
	double tops[TIERS];
};

static struct stack make_stack(int64_t time_ms, double fast, double slow, double swap)
{
	return (struct stack){ time_ms, { fast, fast + slow, fast + slow + swap } };
}

/* Newest first, beginning with the present. */
typedef VEC(struct stack) stack_list;

static void plot_stacks(FILE *out, const stack_list *stacks, int64_t now_ms)
{
	static const char *const tiers[TIERS] = { "fast", "slow", "swap" };
	double most = 1;

	vec_each(stack, stacks)
		most = MAX(most, stack->tops[TIERS - 1]);

	int64_t first_ms = vec_last(stacks)->time_ms;
	double span_ms = MAX(now_ms - first_ms, 1);

	plot_begin(out, "Placement",
		   stacks->count > 1 ? "Where the kernel reported its pages to be."
				     : "Nothing has been recorded in this period.");
	for (int i = 0; i <= GRID_LINES; i++)
		plot_label_y(out, (double)i / GRID_LINES, format_size(most * i / GRID_LINES).text);
	for (int tier = TIERS; tier--;) {
		fprintf(out, "<polygon class='%s' points='", tiers[tier]);
		plot_point(out, 1, 0);
		/* In steps, because an entry is made as soon as anything changes. */
		for (size_t i = 0; i < stacks->count; i++) {
			double y = stacks->items[i].tops[tier] / most;

			plot_point(out, (stacks->items[i ? i - 1 : 0].time_ms - first_ms) / span_ms,
				   y);
			plot_point(out, (stacks->items[i].time_ms - first_ms) / span_ms, y);
		}
		plot_point(out, 0, 0);
		fputs("'/>\n", out);
	}
	label_times(out, first_ms, now_ms);
	plot_tier_key(out);
	plot_end(out);
}

void chart_placement(FILE *out, const Tierd__V1__History *history, const Tierd__V1__Workload *now,
		     int64_t now_ms)
{
	autovec stack_list stacks = { 0 };

	vec_push(&stacks, make_stack(now_ms, now->fast_bytes, now->slow_bytes, now->swap_bytes));
	/* Entries from before it was managed may be those of another process with the same pid. */
	for (size_t i = 0; i < history->n_entries && strcmp(history->entries[i]->event, "released");
	     i++) {
		const Tierd__V1__HistoryEntry *entry = history->entries[i];

		if (!strcmp(entry->event, "placement") &&
		    entry->time_unix_ms <= vec_last(&stacks)->time_ms)
			vec_push(&stacks, make_stack(entry->time_unix_ms, entry->fast_bytes,
						     entry->slow_bytes, entry->swap_bytes));
	}
	plot_stacks(out, &stacks, now_ms);
}

void chart_service_placement(FILE *out, const Tierd__V1__History *history,
			     const Tierd__V1__Group *now, int64_t now_ms)
{
	autovec stack_list stacks = { 0 };

	vec_push(&stacks, make_stack(now_ms, now->fast_bytes, now->slow_bytes, now->swap_bytes));
	for (size_t i = 0; i < history->n_entries; i++) {
		const Tierd__V1__HistoryEntry *entry = history->entries[i];

		if (!strcmp(entry->event, "service") &&
		    !strcmp(entry->assignment, now->assignment->name) &&
		    entry->time_unix_ms <= vec_last(&stacks)->time_ms)
			vec_push(&stacks, make_stack(entry->time_unix_ms, entry->fast_bytes,
						     entry->slow_bytes, entry->swap_bytes));
	}
	plot_stacks(out, &stacks, now_ms);
}

void chart_advice(FILE *out, const Tierd__V1__Advice *advice)
{
	Tierd__V1__AdvicePoint *const *points = advice->points;
	double all = MAX(advice->resident_bytes, 1), most = MIN_SLOWDOWN_SCALE;
	autofree char *caption = xasprintf("Predicted slowdown by the DRAM given, with the rest at "
					   "%.0f ns. The band is the likely range.",
					   advice->slow_latency_ns);

	for (size_t i = 0; i < advice->n_points; i++)
		most = MAX(most, points[i]->high);
	plot_begin(out, "Advice", caption);
	for (int i = 0; i <= GRID_LINES; i++) {
		plot_label_x(out, (double)i / GRID_LINES, format_size(all * i / GRID_LINES).text);
		plot_label_y(out, (double)i / GRID_LINES,
			     format_percent(most * i / GRID_LINES).text);
	}
	fputs("<polygon class=range points='", out);
	for (size_t i = 0; i < advice->n_points; i++)
		plot_point(out, points[i]->fast_bytes / all, points[i]->high / most);
	for (size_t i = advice->n_points; i--;)
		plot_point(out, points[i]->fast_bytes / all, points[i]->low / most);
	fputs("'/>\n<polyline class=curve points='", out);
	for (size_t i = 0; i < advice->n_points; i++)
		plot_point(out, points[i]->fast_bytes / all, points[i]->slowdown / most);
	fputs("'/>\n", out);
	plot_end(out);
}
