/*
 * loop_detector.h - tells whether a program is still part of the way through a loop over its
 * memory.
 *
 * A scan of a large heap is too expensive to repeat soon, so its bits should not be read before the
 * program has been round all the pages that it uses. A loop reaches new pages at a steady rate
 * until it wraps around, whereas under skewed use that rate falls off. So a window is extended
 * while the count of referenced pages still rises at half its mean rate or more.
 */
#pragma once

#include "support.h"

enum {
	/*
	 * Shorter extensions end closer to the loop's end, and each costs a walk of the page
	 * tables.
	 */
	EXTENSIONS_PER_WINDOW = 4
};

struct referenced_count {
	int64_t at_ns;
	uint64_t pages; /* of the heap, with their accessed bits set */
};

struct loop_detector {
	struct referenced_count first, last;
	unsigned extensions;	  /* of this window */
	unsigned loop_extensions; /* that the loop was last seen to need */
};

/* This costs one walk of the page tables, much less than reading the bits page by page. */
struct referenced_count count_referenced_pages(void);

/* How many more windows the loop needs after this one, if it is as slow as when last timed. */
unsigned loop_missing_windows(const struct loop_detector *loop);

/* Record a new count. Returns true if the window should be extended. */
bool loop_continues(struct loop_detector *loop, struct referenced_count now);
