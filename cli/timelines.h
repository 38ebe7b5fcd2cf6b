/* timelines.h - recording heat maps over time, since the server keeps only the present ones. */
#pragma once

#include "cli/command.h"
#include "cli/view/services.h"
#include "cli/view/timeline.h"

/*
 * A service is shown by the busiest of this many of its largest processes. More are likelier to
 * include the one that matters, but the server samples each of them while it is looked at.
 */
enum {
	CANDIDATE_PROCESSES = 4
};

typedef VEC(struct timeline) timeline_list;

#define autotimelines cleanup_with(timelines_free)

void timelines_free(timeline_list *timelines);
/* One for each of the service's largest processes. */
void timelines_add(timeline_list *timelines, const struct service_view *service,
		   size_t max_processes);
/* Adds a frame of at most `max_regions`. False, with its `failure` set, if the server refuses. */
bool timeline_take_frame(struct invocation *invocation, struct timeline *timeline,
			 unsigned max_regions);
/* Records them all together, in at most `max_frames` frames. An interrupt ends it early. */
void timelines_record(struct invocation *invocation, timeline_list *timelines, double seconds,
		      unsigned max_frames);
