#include "server/sources/scan_notes.h"

#include "policies/heat/evidence.h"
#include "server/workload/service.h"

void scan_note_chunk(struct space *space, uint64_t first, const uint8_t touches[CHUNK_PAGES],
		     struct scan_window window)
{
	const struct chunk *chunk = heatmap_find(space->map, first);
	/*
	 * One bit says less than samples do, so it gives a temperature only if there is no sampler.
	 */
	int in_use = space->sampler ? TEMPERATURE_UNKNOWN : TEMPERATURE_HOT;

	if (chunk && !chunk->huge && service_may_demote(space->service) &&
	    heatmap_wants_touches(space->map, space->service->limits.has_max_slowdown))
		heatmap_note_touches(space->map, first, touches);
	for (unsigned page = 0, end = 0; page < CHUNK_PAGES; page = end) {
		while (end < CHUNK_PAGES && touches[end] == touches[page])
			end++;
		if (touches[page] == TOUCH_NONE)
			heatmap_extend_idle(space->map, first + page, end - page, window.from_s,
					    window.to_s);
		else
			heatmap_note_use(space->map, first + page, end - page,
					 touches[page] == TOUCH_SEEN ? in_use
								     : TEMPERATURE_UNKNOWN);
	}
}
