/*
 * pages.h - the page temperature table, with three bytes for each page, in blocks of 2 MiB.
 *
 * A page has flags, a heat and a temperature. Heat is a moving average of whether it was touched.
 * Temperature is what the server is told: 0 is idle, and 50 or more is hot.
 *
 * Only the sampler's thread changes the table. It holds the lock while it adds or drops blocks, and
 * other threads hold it to read temperatures.
 */
#pragma once

#include <pthread.h>

#include "accessed.h"
#include "client/tier.h"

enum {
	BLOCK_PAGES = 512
};
#define BLOCK_BYTES (BLOCK_PAGES * PAGE_BYTES)

enum page_flag {
	PAGE_MAPPED = 1 << 0,
	PAGE_RESIDENT = 1 << 1,
	PAGE_POPULATED = 1 << 2, /* resident or swapped */
	PAGE_SHARED = 1 << 3,	 /* with another process; only clear_refs clears its bit */
	PAGE_ACCESSED = 1 << 4,	 /* the kernel's bit was found set */
	PAGE_COUNTED = 1 << 5,	 /* the heat already includes that touch */
	PAGE_OBSERVED = 1 << 6,	 /* the heat is valid */
	PAGE_SURVEYED = 1 << 7,	 /* within pages_survey() only */
};

struct block {
	uintptr_t start;
	bool tracked;  /* its accessed bits were cleared, and only the program has set any since */
	bool observed; /* in at least one window */
	bool incomplete;   /* the last reading missed part of it */
	bool has_woken;	   /* pages that were idle have been touched */
	bool huge;	   /* a transparent huge page, which has only one accessed bit */
	bool is_rechecked; /* all its bits were found set, and are being cleared to confirm it */
	bool graded;	   /* a copy of the table's flag */
	bool unreported;   /* the server has not been told of a change */
	uint8_t grade;	   /* the heat, up to 100, that a touch stands for here */
	uint8_t rounds_unwatched; /* windows for which write sampling still skips it */
	uint8_t windows_in_grace; /* since its untouched pages last counted as such */
	uint32_t cleared_in_round;
	uint8_t flags[BLOCK_PAGES];
	uint8_t heat[BLOCK_PAGES];
	int8_t temperature[BLOCK_PAGES];
};

struct page_table {
	pthread_mutex_t lock;
	ARRAY(struct block *) blocks; /* by address */
	mapping_array mappings;
	long nr_all_mappings;
	bool graded; /* hot pages differ in temperature; if not, the server's samples rank them */
};

struct page_totals {
	uint64_t hot, cold, unknown; /* populated pages */
};

static inline size_t page_index(uintptr_t address)
{
	return address % BLOCK_BYTES / PAGE_BYTES;
}

/* The part of a span that lies in the same block as the address. */
static inline struct span span_in_block(struct span span, uintptr_t address)
{
	uintptr_t start = round_down(address, BLOCK_BYTES);

	return (struct span){ MAX(span.start, start), MIN(span.end, start + BLOCK_BYTES) };
}

void pages_init(struct page_table *table);
void pages_forget(struct page_table *table);

/*
 * Bring the table up to date with the mappings, and with which pages are resident and shared. If
 * the caller knows that new memory was touched only by the program, new blocks start out tracked.
 * Returns 0 or a negative errno.
 */
int pages_survey(struct page_table *table, bool new_blocks_are_recent);

struct block *pages_find(const struct page_table *table, uintptr_t address);
int pages_temperature(const struct page_table *table, uintptr_t address);
struct page_totals pages_totals(const struct page_table *table);

/* Count the pages for which (flags & mask) == wanted. */
size_t block_count(const struct block *block, unsigned mask, unsigned wanted);
size_t block_count_hot(const struct block *block);

/* Was the page untouched in its last window, but has not yet lost all its heat? */
bool block_is_cooling(const struct block *block, size_t index);

/* Record whether a page was touched in a window. True if it had long been idle. */
bool block_observe(struct block *block, size_t index, bool touched);
/* Some of its pages have been seen to be hot, and more than an eighth of them not to be. */
bool block_is_partly_hot(const struct block *block);
/* Forget what was observed, so that the block gets a first look again. */
void block_start_afresh(struct block *block);
void block_set_temperature(struct block *block, size_t index, int temperature);

/*
 * Fill `ranges`, which must hold BLOCK_PAGES, with the runs of mapped pages of one temperature, and
 * return their number. `with_unknown` reads the flags, so only the sampler's thread may set it.
 */
size_t block_ranges(const struct block *block, bool with_unknown, struct tier_range *ranges);
