/*
 * arrivals.h - tells whether a program is still part of the way through a loop over its memory.
 *
 * A look at much memory cannot soon be repeated, and a full collection may spoil it first, so it
 * should not be read too early. A loop reaches new pages at a steady rate until it comes round,
 * whereas under skewed use the rate falls off.
 */
#pragma once

#include "support.h"

enum {
	EXTENSIONS_PER_WINDOW = 4
};

struct arrival_count {
	int64_t at_ns;
	uint64_t pages; /* of the heap, with their accessed bits set */
};

struct arrivals {
	struct arrival_count first, last;
	unsigned extensions;	  /* of this window */
	unsigned loop_extensions; /* that the loop was last seen to need */
};

/* Costs one walk of the page tables, which is little beside reading the bits page by page. */
struct arrival_count arrivals_count(void);

/* The windows that the loop needs beyond this one, if it is as slow as when last seen. */
unsigned arrivals_windows_owed(const struct arrivals *arrivals);

/* Take a new count. True, for an extension, if pages still come at half their mean rate. */
bool arrivals_go_on(struct arrivals *arrivals, struct arrival_count now);
