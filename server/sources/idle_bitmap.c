#include "server/sources/idle_bitmap.h"

#include <string.h>
#include <unistd.h>

#include "server/host/frames.h"
#include "server/workload/pagemap.h"

enum {
	WORD_BITS = 64
};

static uint64_t frame_of(uint64_t entry)
{
	return entry & PAGEMAP_PRESENT ? entry & PAGEMAP_FRAME : 0;
}

void idle_bitmap_read_and_mark(int bitmap, const uint64_t entries[CHUNK_PAGES],
			       uint8_t touches[CHUNK_PAGES])
{
	memset(touches, TOUCH_UNKNOWN, CHUNK_PAGES);
	/* Neighbouring pages often share a word, and then share its read and its write. */
	for (unsigned first = 0, end; first < CHUNK_PAGES; first = end) {
		uint64_t word = frame_of(entries[first]) / WORD_BITS, idle, ours = 0;

		for (end = first; end < CHUNK_PAGES && frame_of(entries[end]) &&
				  frame_of(entries[end]) / WORD_BITS == word;
		     end++)
			ours |= UINT64_C(1) << frame_of(entries[end]) % WORD_BITS;
		if (!ours) {
			end++;
			continue;
		}
		/* Writing sets bits and never clears one. */
		if (pread(bitmap, &idle, sizeof(idle), word * sizeof(idle)) != sizeof(idle) ||
		    pwrite(bitmap, &ours, sizeof(ours), word * sizeof(ours)) != sizeof(ours))
			continue;
		for (unsigned page = first; page < end; page++)
			touches[page] = idle >> frame_of(entries[page]) % WORD_BITS & 1
						? TOUCH_NONE
						: TOUCH_SEEN;
	}
}

void idle_bitmap_follow_heads(int page_flags, const uint64_t entries[CHUNK_PAGES],
			      uint8_t touches[CHUNK_PAGES])
{
	for (unsigned page = 1; page < CHUNK_PAGES; page++) {
		uint64_t frame = frame_of(entries[page]);

		if (touches[page] == TOUCH_SEEN && touches[page - 1] == TOUCH_NONE &&
		    frame == frame_of(entries[page - 1]) + 1 && frame_is_tail(page_flags, frame))
			touches[page] = TOUCH_NONE;
	}
}
