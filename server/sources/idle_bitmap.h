/* idle_bitmap.h - the kernel's idle-page bitmap: a bit for each frame, cleared by an access. */
#pragma once

#include <stdint.h>

#include "policies/heat/touches.h"

/* Say which of a chunk's pages were touched since the last call, and mark them all idle again. */
void idle_bitmap_read_and_mark(int bitmap, const uint64_t pagemap_entries[CHUNK_PAGES],
			       uint8_t touches[CHUNK_PAGES]);
/* Only a folio's head has a bit, so the rest read as accessed. `page_flags` is /proc/kpageflags. */
void idle_bitmap_follow_heads(int page_flags, const uint64_t pagemap_entries[CHUNK_PAGES],
			      uint8_t touches[CHUNK_PAGES]);
