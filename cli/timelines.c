#include "cli/timelines.h"

#include "cli/fetch.h"
#include "cli/view/terminal.h"
#include "common/clock.h"
#include "common/units.h"

enum {
	/* Many times the bands of a picture. More sharpens their edges, and makes replies larger.
	 */
	REGIONS_PER_FRAME = 1024,
	/* Each frame makes the server refit its estimates, which change little in less than this.
	 */
	MIN_INTERVAL_MS = 500
};

void timelines_free(timeline_list *timelines)
{
	vec_each(timeline, timelines)
		timeline_free(timeline);
	vec_free(timelines);
}

void timelines_add(timeline_list *timelines, const struct service_view *service,
		   size_t max_processes)
{
	for (size_t i = 0; i < MIN(service->processes.count, max_processes); i++)
		vec_push(timelines, (struct timeline){ .pid = service->processes.items[i]->pid });
}

bool timeline_take_frame(struct invocation *invocation, struct timeline *timeline,
			 unsigned max_regions)
{
	Tierd__V1__GetHeatmapRequest message = TIERD__V1__GET_HEATMAP_REQUEST__INIT;
	Tierd__V1__Selector selector = pid_selector(timeline->pid);

	if (*timeline->failure.text)
		return false;
	message.selector = &selector;
	message.max_regions = max_regions;

	Tierd__V1__Heatmap *map = try_request(invocation, "Tiering/GetHeatmap", &message.base,
					      &tierd__v1__heatmap__descriptor);

	if (!map)
		return fail(&timeline->failure, "%s", tier_error(invocation->client));
	if (!timeline->frames.count)
		timeline->mappings = mappings_read_names(timeline->pid);
	vec_push(&timeline->frames, (struct timeline_frame){ unix_time_ms(), map });
	return true;
}

/* A process that has ended keeps the names that it had at the first frame. */
static void refresh_names(struct timeline *timeline)
{
	if (*timeline->failure.text)
		return;

	named_ranges latest = mappings_read_names(timeline->pid);

	if (!latest.count)
		return;
	mappings_free_names(&timeline->mappings);
	timeline->mappings = latest;
}

void timelines_record(struct invocation *invocation, timeline_list *timelines, double seconds,
		      unsigned max_frames)
{
	unsigned steps = CLAMP(seconds * 1000 / MIN_INTERVAL_MS, 1, max_frames - 1);
	int64_t start_ms = monotonic_ms();

	catch_interrupts();
	for (unsigned step = 0; step <= steps; step++) {
		bool any_left = false;

		if (!sleep_until(start_ms + seconds * 1000 * step / steps))
			break;
		vec_each(timeline, timelines)
			any_left |= timeline_take_frame(invocation, timeline, REGIONS_PER_FRAME);
		if (!any_left)
			break;
		show_progress("recording for %s: %u%% (Ctrl-C ends it)",
			      format_duration(seconds).text, 100 * step / steps);
	}
	end_progress();
	vec_each(timeline, timelines)
		refresh_names(timeline);
}
