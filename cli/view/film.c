#include "cli/view/film.h"

#include <math.h>

#include "cli/view/terminal.h"
#include "common/clock.h"
#include "common/units.h"

enum {
	REGIONS = 1024,
	SHORTEST_INTERVAL_MS = 500,
	PAGE = 4096
};

static bool record_frame(struct invocation *invocation, struct film *film)
{
	Tierd__V1__GetHeatmapRequest message = TIERD__V1__GET_HEATMAP_REQUEST__INIT;
	Tierd__V1__Selector selector = TIERD__V1__SELECTOR__INIT;

	if (*film->failure.text)
		return false;
	selector.kind_case = TIERD__V1__SELECTOR__KIND_PID;
	selector.pid = film->pid;
	message.selector = &selector;
	message.max_regions = REGIONS;

	Tierd__V1__Heatmap *map = try_request(invocation, "Tiering/GetHeatmap", &message.base,
					      &tierd__v1__heatmap__descriptor);

	if (!map)
		return fail(&film->failure, "%s", tier_error(invocation->client));
	vec_push(&film->frames, (struct film_frame){ unix_time_ms(), map });
	return true;
}

void film_record(struct invocation *invocation, struct film *films, size_t count, double seconds,
		 unsigned most_frames)
{
	unsigned steps = CLAMP(seconds * 1000 / SHORTEST_INTERVAL_MS, 1, most_frames - 1);
	int64_t start_ms = monotonic_ms();
	bool any = true;

	catch_interrupts();
	for (unsigned step = 0;
	     step <= steps && any && sleep_until(start_ms + seconds * 1000 * step / steps);
	     step++) {
		any = false;
		for (size_t i = 0; i < count; i++)
			any |= record_frame(invocation, &films[i]);
		show_progress("recording for %s: %u%% (Ctrl-C ends it)",
			      format_duration(seconds).text, 100 * step / steps);
	}
	end_progress();
}

static double region_bytes(const Tierd__V1__Region *region)
{
	return region->fast_bytes + region->slow_bytes + region->swap_bytes;
}

static double map_bytes(const Tierd__V1__Heatmap *map)
{
	double bytes = 0;

	for (size_t i = 0; i < map->n_regions; i++)
		bytes += region_bytes(map->regions[i]);
	return bytes;
}

static void place_edges(struct film *film, const Tierd__V1__Heatmap *map, size_t bands)
{
	double band_bytes = map_bytes(map) / bands, passed = 0;

	film->edges = xcalloc(bands + 1, sizeof(*film->edges));
	film->edges[0] = map->regions[0]->start;
	film->nr_bands = 1;
	for (size_t i = 0, next = 1; i < map->n_regions;
	     passed += region_bytes(map->regions[i++])) {
		const Tierd__V1__Region *region = map->regions[i];

		for (; next < bands && next * band_bytes < passed + region_bytes(region); next++) {
			uint64_t offset = (next * band_bytes - passed) / region_bytes(region) *
					  (region->end - region->start);
			uint64_t edge = region->start + offset / PAGE * PAGE;

			if (edge > film->edges[film->nr_bands - 1])
				film->edges[film->nr_bands++] = edge;
		}
	}
	vec_each(frame, &film->frames) {
		if (!frame->map->n_regions)
			continue;
		film->edges[0] = MIN(film->edges[0], frame->map->regions[0]->start);
		film->edges[film->nr_bands] =
			MAX(film->edges[film->nr_bands],
			    frame->map->regions[frame->map->n_regions - 1]->end);
	}
}

static void spread(struct film *film, size_t frame, const Tierd__V1__Region *region)
{
	for (size_t band = 0; band < film->nr_bands; band++) {
		double share = (double)subtract_or_zero(MIN(region->end, film->edges[band + 1]),
							MAX(region->start, film->edges[band])) /
			       (region->end - region->start);
		struct film_cell *cell = film_cell(film, frame, band);

		cell->stall += share * region->stall_share *
			       film->frames.items[frame].map->stall_seconds_per_second;
		cell->fast_bytes += share * region->fast_bytes;
		cell->slow_bytes += share * region->slow_bytes;
		cell->swap_bytes += share * region->swap_bytes;
		film->most_stall = MAX(film->most_stall, cell->stall);
	}
}

void film_divide(struct film *film, size_t most_bands)
{
	const Tierd__V1__Heatmap *fullest = NULL;

	vec_each(frame, &film->frames)
		if (map_bytes(frame->map) > (fullest ? map_bytes(fullest) : 0))
			fullest = frame->map;
	if (!fullest)
		return;
	place_edges(film, fullest, most_bands);
	film->cells = xcalloc(film->frames.count * film->nr_bands, sizeof(*film->cells));
	for (size_t frame = 0; frame < film->frames.count; frame++)
		for (size_t i = 0; i < film->frames.items[frame].map->n_regions; i++)
			spread(film, frame, film->frames.items[frame].map->regions[i]);
}

void film_free(struct film *film)
{
	vec_each(frame, &film->frames)
		cleanup_reply(&frame->map);
	vec_free(&film->frames);
	free(film->edges);
	free(film->cells);
}

double film_heat(const struct film *film, const struct film_cell *cell)
{
	return film->most_stall > 0 ? sqrt(cell->stall / film->most_stall) : 0;
}

Tierd__V1__Tier film_tier(const struct film_cell *cell)
{
	if (cell->swap_bytes > MAX(cell->fast_bytes, cell->slow_bytes))
		return TIERD__V1__TIER__TIER_SWAP;
	if (cell->slow_bytes > cell->fast_bytes)
		return TIERD__V1__TIER__TIER_SLOW;
	return cell->fast_bytes > 0 ? TIERD__V1__TIER__TIER_FAST
				    : TIERD__V1__TIER__TIER_UNSPECIFIED;
}
