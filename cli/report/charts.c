#include "cli/report/charts.h"

#include <inttypes.h>
#include <math.h>

#include "cli/report/html.h"
#include "cli/report/plot.h"
#include "cli/view/words.h"
#include "common/text.h"

enum {
	TIERS = 3,
	LINE_HEIGHT = 14,
	STRIP_GAP = 3,
	STRIP_WIDTH = 10,   /* of the bar beside a chart, which shows the present */
	MAX_NAME_BYTES = 27 /* about as many as fit beside a heat map */
};

/* The advice is drawn up to at least this, or a negligible slowdown would look like a steep one. */
#define MIN_SLOWDOWN_SCALE 0.01

/* From the bottom of a stack to its top. Each is a class in the style sheet too. */
static const char *const tier_names[TIERS] = { "fast", "slow", "swap" };

static int strip_x(const struct plot *plot)
{
	return plot->left + plot->width + STRIP_GAP;
}

static void draw_key(const struct plot *plot, int tier, const char *text)
{
	plot_key(plot, strip_x(plot) + STRIP_WIDTH + 8,
		 PLOT_TOP + (TIERS - tier) * (LINE_HEIGHT + 2), tier_names[tier], text);
}

static void draw_key_heading(const struct plot *plot)
{
	fprintf(plot->out, "<text x='%d' y='%d'>Now</text>\n", strip_x(plot) + STRIP_WIDTH + 8,
		PLOT_TOP + 9);
}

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

static double band_y(const struct timeline *timeline, size_t band)
{
	return PLOT_TOP + (double)PLOT_HEIGHT * band / timeline->bands.count;
}

static void draw_band(const struct plot *plot, const struct timeline *timeline, size_t band)
{
	const struct timeline_band *range = &timeline->bands.items[band];
	double frame_width = (double)plot->width / timeline->frames.count;
	double y = band_y(timeline, band), height = band_y(timeline, band + 1) - y;
	int64_t last_colour = -1;

	/* A browser shows the title when the pointer rests on the row. */
	fputs("<g><title>", plot->out);
	html_text(plot->out, range->name);
	fprintf(plot->out, " from %" PRIx64 "</title>", range->start);
	/* Each cell reaches the right edge and the next covers it, so repeats cost nothing. */
	for (size_t frame = 0; frame < timeline->frames.count; frame++) {
		unsigned colour = heat_colour(timeline_heat(timeline, frame, band));

		if (colour != last_colour)
			fprintf(plot->out,
				"<rect x='%.1f' y='%.2f' width='%.1f' height='%.2f' fill='#%06x'/>",
				plot->left + frame * frame_width, y,
				plot->width - frame * frame_width, height, colour);
		last_colour = colour;
	}
	fprintf(plot->out, "<rect class='%s' x='%d' y='%.2f' width='%d' height='%.2f'/></g>\n",
		ENUM_WORD(tierd__v1__tier, timeline_tier(timeline, band)), strip_x(plot), y,
		STRIP_WIDTH, height);
}

/* Neighbouring bands of one mapping. */
struct heat_label {
	size_t first, end;
	double heat; /* of its hottest band at the end */
	double y;
};

/* A label's claim to room: tall mappings have one, and so have small ones that are hot. */
static int by_falling_claim(const void *left, const void *right)
{
	const struct heat_label *a = left, *b = right;

	return COMPARE((b->end - b->first) * (1 + LINE_HEIGHT * b->heat),
		       (a->end - a->first) * (1 + LINE_HEIGHT * a->heat));
}

static void draw_label(const struct plot *plot, const char *name, double y)
{
	char cut[MAX_NAME_BYTES];

	fprintf(plot->out, "<text class=y x='%d' y='%.1f'>", plot->left - 8, y);
	if (strlen(name) > MAX_NAME_BYTES) {
		html_text(plot->out, text_escape(name, cut, sizeof(cut) - 1));
		fputs("&hellip;", plot->out);
	} else {
		html_text(plot->out, name);
	}
	fputs("</text>\n", plot->out);
}

/* Each mapping gets a bracket, and its name unless that would overlap one with a better claim. */
static void label_mappings(const struct plot *plot, const struct timeline *timeline)
{
	autovec VEC(struct heat_label) labels = { 0 };
	size_t drawn = 0;

	for (size_t band = 0; band < timeline->bands.count; band++) {
		double heat = timeline_heat(timeline, timeline->frames.count - 1, band);

		if (!labels.count || timeline_starts_mapping(timeline, band))
			vec_push(&labels, (struct heat_label){ .first = band });
		vec_last(&labels)->end = band + 1;
		vec_last(&labels)->heat = MAX(vec_last(&labels)->heat, heat);
	}
	vec_sort(&labels, by_falling_claim);
	for (size_t i = 0; i < labels.count; i++) {
		struct heat_label label = labels.items[i];
		double top = band_y(timeline, label.first), bottom = band_y(timeline, label.end);
		bool fits = true;

		label.y = (top + bottom) / 2;
		for (size_t j = 0; j < drawn; j++)
			fits = fits && fabs(labels.items[j].y - label.y) >= LINE_HEIGHT - 2;
		if (!fits)
			continue;
		labels.items[drawn++] = label;
		fprintf(plot->out, "<path class=tick d='M%d %.1fh-3V%.1fh3'/>", plot->left - 1,
			top + 0.5, bottom - 0.5);
		draw_label(plot, timeline->bands.items[label.first].name, label.y);
	}
}

void chart_heat(FILE *out, const struct timeline *timeline)
{
	const struct plot plot = { .out = out, .left = 170, .width = 280 };
	autoaxis struct axis time = axis_of_time(timeline->frames.items[0].time_unix_ms,
						 vec_last(&timeline->frames)->time_unix_ms);
	autofree char *caption = NULL;

	if (timeline->max_stall > 0)
		caption = xasprintf("Where pid %u waits for memory, estimated from samples. The "
				    "brightest row waits %.3g ms a second.",
				    timeline->pid, timeline->max_stall * 1e3);
	else
		caption = xasprintf("No sample shows pid %u waiting for memory, so all rows are "
				    "dark.",
				    timeline->pid);
	plot_begin(&plot, "Stall time", caption);
	for (size_t band = 0; band < timeline->bands.count; band++)
		draw_band(&plot, timeline, band);
	label_mappings(&plot, timeline);
	plot_x_axis(&plot, &time);
	draw_key_heading(&plot);
	for (int tier = 0; tier < TIERS; tier++)
		draw_key(&plot, tier, tier_names[tier]);
	plot_end(&plot);
}

static uint64_t bytes_in_tier(const struct placement *placement, int tier)
{
	const uint64_t bytes[TIERS] = { placement->fast_bytes, placement->slow_bytes,
					placement->swap_bytes };

	return bytes[tier];
}

static double top_of_tier(const struct placement *placement, int tier)
{
	double top = 0;

	for (int below = 0; below <= tier; below++)
		top += bytes_in_tier(placement, below);
	return top;
}

/*
 * The points are joined by straight lines. Steps would be wrong: a service that grows while nothing
 * moves gets an entry only every few minutes, and would be drawn at its old size up to the present.
 */
static void draw_area(const struct plot *plot, const placement_list *placements, int tier,
		      const struct axis *time, const struct axis *bytes)
{
	fprintf(plot->out, "<polygon class='%s' points='", tier_names[tier]);
	plot_point(plot, axis_position(time, placements->items[0].time_ms), 0);
	vec_each(placement, placements)
		plot_point(plot, axis_position(time, placement->time_ms),
			   axis_position(bytes, top_of_tier(placement, tier)));
	plot_point(plot, 1, 0);
	fputs("'/>\n", plot->out);
}

static void draw_present(const struct plot *plot, const struct placement *now, int tier,
			 const struct axis *bytes)
{
	autofree char *key =
		xasprintf("%s %s", tier_names[tier], format_size(bytes_in_tier(now, tier)).text);

	fprintf(plot->out, "<rect class='%s now' x='%d' y='%.1f' width='%d' height='%.1f'/>\n",
		tier_names[tier], strip_x(plot),
		PLOT_TOP + PLOT_HEIGHT * (1 - axis_position(bytes, top_of_tier(now, tier))),
		STRIP_WIDTH, PLOT_HEIGHT * axis_position(bytes, bytes_in_tier(now, tier)));
	draw_key(plot, tier, key);
}

void chart_placement(FILE *out, const placement_list *placements)
{
	const struct plot plot = { .out = out, .left = 66, .width = 326 };
	const struct placement *now = vec_last(placements);
	double max_bytes = 0;

	vec_each(placement, placements)
		max_bytes = MAX(max_bytes, top_of_tier(placement, TIERS - 1));

	autoaxis struct axis bytes = axis_of_bytes(max_bytes);
	autoaxis struct axis time = axis_of_time(placements->items[0].time_ms, now->time_ms);

	plot_begin(&plot, "Placement",
		   placements->count > 1
			   ? "The service's memory in each tier, as the kernel reported it."
			   : "Nothing has been recorded in this period, so only the present is "
			     "shown.");
	plot_y_axis(&plot, &bytes);
	/* Each area starts at the axis, and is covered by those of the tiers below it. */
	for (int tier = TIERS; tier--;) {
		draw_area(&plot, placements, tier, &time, &bytes);
		draw_present(&plot, now, tier, &bytes);
	}
	draw_key_heading(&plot);
	plot_x_axis(&plot, &time);
	plot_end(&plot);
}

void chart_advice(FILE *out, const Tierd__V1__Advice *advice)
{
	const struct plot plot = { .out = out, .left = 56, .width = 430 };
	Tierd__V1__AdvicePoint *const *points = advice->points;
	double max_slowdown = MIN_SLOWDOWN_SCALE;
	autofree char *caption =
		xasprintf("The slowdown predicted for that process by the DRAM that it is given, "
			  "with the rest at %.0f ns. The band is the likely range.",
			  advice->slow_latency_ns);

	for (size_t i = 0; i < advice->n_points; i++)
		max_slowdown = MAX(max_slowdown, points[i]->high);

	autoaxis struct axis dram = axis_of_bytes(advice->resident_bytes);
	autoaxis struct axis slowdown = axis_of_percent(max_slowdown);

	plot_begin(&plot, "Advice", caption);
	plot_x_axis(&plot, &dram);
	plot_y_axis(&plot, &slowdown);
	fputs("<polygon class=range points='", out);
	for (size_t i = 0; i < advice->n_points; i++)
		plot_point(&plot, axis_position(&dram, points[i]->fast_bytes),
			   axis_position(&slowdown, points[i]->high));
	for (size_t i = advice->n_points; i--;)
		plot_point(&plot, axis_position(&dram, points[i]->fast_bytes),
			   axis_position(&slowdown, points[i]->low));
	fputs("'/>\n<polyline class=curve points='", out);
	for (size_t i = 0; i < advice->n_points; i++)
		plot_point(&plot, axis_position(&dram, points[i]->fast_bytes),
			   axis_position(&slowdown, points[i]->slowdown));
	fputs("'/>\n", out);
	plot_end(&plot);
}

void chart_missing(FILE *out, const char *title, const char *reason)
{
	fprintf(out, "<figure><figcaption><b>%s</b>Not shown: ", title);
	html_text(out, reason);
	fputs("</figcaption></figure>\n", out);
}
