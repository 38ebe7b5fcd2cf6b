/* scan_notes.h - recording a scan of accessed bits in the heat map, for either watcher. */
#pragma once

#include "policies/heat/touches.h"
#include "server/workload/space.h"

/* When the bits were cleared and when they were read, in seconds of one clock. */
struct scan_window {
	unsigned from_s, to_s;
};

void scan_note_chunk(struct space *space, uint64_t first, const uint8_t touches[CHUNK_PAGES],
		     struct scan_window window);
