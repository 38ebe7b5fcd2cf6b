#include "cli/view/timeline.h"

#include <math.h>

#include "cli/view/services.h"

enum {
	PAGE = 4096
};

/*
 * A mapping gets bands of its own if it would fill this much of one, or has this share of the stall
 * time. Lower names more of the small mappings, and leaves fewer bands for the large ones.
 */
#define NOTABLE_PART_OF_BAND 0.5
#define NOTABLE_STALL_SHARE 0.05

/* Bands are cut by the latest frame that has nearly all the memory that any frame has. */
#define NEARLY_ALL 0.9

/*
 * Estimates decay without ever reaching zero. Below this, in seconds a second, a map is drawn dark:
 * scaled to its brightest row, it would make a sleeping process look busy.
 */
#define MIN_STALL 1e-6

/* Neighbouring slices that are divided into bands together. */
struct section {
	size_t first, end; /* positions among the slices */
	double bytes, stall_share;
	bool notable;
};

typedef VEC(struct section) section_list;

static double map_bytes(const Tierd__V1__Heatmap *map)
{
	double bytes = 0;

	for (size_t i = 0; i < map->n_regions; i++)
		bytes += BYTES_IN_ALL_TIERS(map->regions[i]);
	return bytes;
}

/* NULL if no frame has any memory. */
static const Tierd__V1__Heatmap *reference_map(const struct timeline *timeline)
{
	const Tierd__V1__Heatmap *latest = NULL;
	double max_bytes = 1;

	vec_each(frame, &timeline->frames)
		max_bytes = MAX(max_bytes, map_bytes(frame->map));
	vec_each(frame, &timeline->frames)
		if (map_bytes(frame->map) >= NEARLY_ALL * max_bytes)
			latest = frame->map;
	return latest;
}

static void extend(struct section *section, const struct section *next)
{
	section->end = next->end;
	section->bytes += next->bytes;
	section->stall_share += next->stall_share;
}

/* A section for each notable run of slices with one name, and one for each stretch between. */
static section_list find_sections(const slice_list *slices, double band_bytes)
{
	autovec section_list runs = { 0 };
	section_list sections = { 0 };

	for (size_t i = 0; i < slices->count; i++) {
		const struct slice *slice = &slices->items[i];
		struct section one = { .first = i,
				       .end = i + 1,
				       .bytes = BYTES_IN_ALL_TIERS(slice),
				       .stall_share = slice->stall_share };

		if (runs.count && !strcmp(slice->name, slice[-1].name))
			extend(vec_last(&runs), &one);
		else
			vec_push(&runs, one);
	}
	vec_each(run, &runs) {
		run->notable = run->bytes >= NOTABLE_PART_OF_BAND * band_bytes ||
			       run->stall_share >= NOTABLE_STALL_SHARE;
		if (sections.count && !run->notable && !vec_last(&sections)->notable)
			extend(vec_last(&sections), run);
		else
			vec_push(&sections, *run);
	}
	return sections;
}

static void start_band(struct timeline *timeline, uint64_t address)
{
	if (!timeline->bands.count || address > vec_last(&timeline->bands)->start)
		vec_push(&timeline->bands, (struct timeline_band){ .start = address });
}

static void divide_section(struct timeline *timeline, const slice_list *slices,
			   const struct section *section, size_t bands)
{
	double band_bytes = section->bytes / bands, passed = 0;
	size_t next = 0;

	for (size_t i = section->first; i < section->end; i++) {
		const struct slice *slice = &slices->items[i];
		double bytes = BYTES_IN_ALL_TIERS(slice);

		for (; next < bands && next * band_bytes < passed + bytes; next++) {
			uint64_t offset =
				(next * band_bytes - passed) / bytes * (slice->end - slice->start);

			start_band(timeline, slice->start + offset / PAGE * PAGE);
		}
		passed += bytes;
	}
}

/* The first and the last band stretch to take in what only other frames have. */
static void close_bands(struct timeline *timeline, const slice_list *slices)
{
	struct timeline_band *first = timeline->bands.items, *last = vec_last(&timeline->bands);

	for (struct timeline_band *band = first; band < last; band++)
		band->end = band[1].start;
	vec_each(frame, &timeline->frames) {
		const Tierd__V1__Heatmap *map = frame->map;

		if (!map->n_regions)
			continue;
		first->start = MIN(first->start, map->regions[0]->start);
		last->end = MAX(last->end, map->regions[map->n_regions - 1]->end);
	}
	vec_each(band, &timeline->bands)
		band->name = name_of_range(slices, band->start, band->end);
}

static void cut_bands(struct timeline *timeline, const Tierd__V1__Heatmap *map, size_t max_bands)
{
	double bytes = map_bytes(map);
	autovec slice_list slices = slice_heatmap(map, &timeline->mappings);
	autovec section_list sections = find_sections(&slices, bytes / max_bands);

	if (sections.count > max_bands) {
		sections.items[0] = (struct section){ .end = slices.count, .bytes = bytes };
		sections.count = 1;
	}

	/* Each section has one band, and the rest are shared out by size. */
	size_t spare = max_bands - sections.count, given = 0;
	double passed = 0;

	vec_each(section, &sections) {
		passed += section->bytes;

		size_t due = lround(spare * MIN(passed / bytes, 1));

		divide_section(timeline, &slices, section, 1 + due - given);
		given = due;
	}
	if (timeline->bands.count)
		close_bands(timeline, &slices);
}

static void fill_frame(struct timeline *timeline, size_t frame)
{
	const Tierd__V1__Heatmap *map = timeline->frames.items[frame].map;
	autovec slice_list slices = slice_heatmap(map, &timeline->mappings);

	for (size_t i = 0; i < timeline->bands.count; i++) {
		const struct timeline_band *band = &timeline->bands.items[i];
		struct timeline_cell *cell = timeline_cell(timeline, frame, i);
		struct slice sum = { 0 };

		for (size_t at = vec_position(slice, &slices, slice->end <= band->start);
		     at < slices.count && slices.items[at].start < band->end; at++)
			slice_add(&sum, &slices.items[at], band->start, band->end);
		*cell = (struct timeline_cell){ .stall = sum.stall_share *
							 map->stall_seconds_per_second,
						.fast_bytes = sum.fast_bytes,
						.slow_bytes = sum.slow_bytes,
						.swap_bytes = sum.swap_bytes };
		timeline->max_stall = MAX(timeline->max_stall, cell->stall);
	}
}

void timeline_divide(struct timeline *timeline, size_t max_bands)
{
	const Tierd__V1__Heatmap *map = reference_map(timeline);

	if (map)
		cut_bands(timeline, map, max_bands);
	if (!timeline->bands.count)
		return;
	timeline->cells =
		xcalloc(timeline->frames.count * timeline->bands.count, sizeof(*timeline->cells));
	for (size_t frame = 0; frame < timeline->frames.count; frame++)
		fill_frame(timeline, frame);
	if (timeline->max_stall < MIN_STALL)
		timeline->max_stall = 0;
}

void timeline_free(struct timeline *timeline)
{
	vec_each(frame, &timeline->frames)
		tierd__v1__heatmap__free_unpacked(frame->map, NULL);
	vec_each(band, &timeline->bands)
		free(band->name);
	vec_free(&timeline->frames);
	vec_free(&timeline->bands);
	mappings_free_names(&timeline->mappings);
	free(timeline->cells);
}

const char *timeline_failure(const struct timeline *timeline)
{
	return *timeline->failure.text ? timeline->failure.text : "none of its memory is known yet";
}

static double total_stall(const struct timeline *timeline)
{
	double stall = 0;

	vec_each(frame, &timeline->frames)
		stall += frame->map->stall_seconds_per_second;
	return stall;
}

struct timeline *busier_timeline(struct timeline *first, struct timeline *second)
{
	if (!first)
		return second;
	if (!first->frames.count && second->frames.count)
		return second;
	return total_stall(second) > total_stall(first) ? second : first;
}

double timeline_heat(const struct timeline *timeline, size_t frame, size_t band)
{
	if (timeline->max_stall <= 0)
		return 0;
	return sqrt(timeline_cell(timeline, frame, band)->stall / timeline->max_stall);
}

Tierd__V1__Tier timeline_tier(const struct timeline *timeline, size_t band)
{
	const struct timeline_cell *cell =
		timeline_cell(timeline, timeline->frames.count - 1, band);

	if (cell->swap_bytes > MAX(cell->fast_bytes, cell->slow_bytes))
		return TIERD__V1__TIER__TIER_SWAP;
	if (cell->slow_bytes > cell->fast_bytes)
		return TIERD__V1__TIER__TIER_SLOW;
	if (cell->fast_bytes > 0)
		return TIERD__V1__TIER__TIER_FAST;
	return TIERD__V1__TIER__TIER_UNSPECIFIED;
}

bool timeline_starts_mapping(const struct timeline *timeline, size_t band)
{
	const struct timeline_band *bands = timeline->bands.items;

	return !band || strcmp(bands[band].name, bands[band - 1].name);
}
