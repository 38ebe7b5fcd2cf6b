/*
 * pages.h - the page temperature table: three bytes a page, in blocks of one huge page.
 *
 * Only the sampler's thread changes it. That thread holds the lock while it adds or drops blocks;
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
	PAGE_SHARED = 1 << 3,	 /* with another process, so its bit is cleared only with all */
	PAGE_ACCESSED = 1 << 4,	 /* the kernel's bit was found set */
	PAGE_COUNTED = 1 << 5,	 /* and the heat includes that */
	PAGE_OBSERVED = 1 << 6,	 /* the heat means something */
	PAGE_SURVEYED = 1 << 7,	 /* within pages_survey() only */
};

struct block {
	uintptr_t start;
	bool tracked;  /* its accessed bits were cleared, and only the program has set any since */
	bool observed; /* in at least one window */
	bool unsure;   /* the last reading missed part of it */
	bool surprising; /* pages that were idle have been touched */
	bool huge;
	bool graded; /* as the table is */
	bool unreported;
	uint8_t grade;		  /* the heat, up to 100, that a touch stands for here */
	uint8_t rounds_unwatched; /* still to skip, because nothing was written */
	uint8_t windows_unjudged; /* since its untouched pages last counted as such */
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

/* Follow the mappings. New blocks are tracked if all their memory is known to be recent. */
int pages_survey(struct page_table *table, bool new_blocks_are_recent);

struct block *pages_find(const struct page_table *table, uintptr_t address);
int pages_temperature(const struct page_table *table, uintptr_t address);
struct page_totals pages_totals(const struct page_table *table);

/* Pages whose flags, of those in the mask, are the wanted ones. */
size_t block_count(const struct block *block, unsigned mask, unsigned wanted);
size_t block_count_hot(const struct block *block);

/* Last found untouched, but not for long. */
bool block_is_cooling(const struct block *block, size_t index);

/* Record whether a page was touched in a window. True if it had long been idle. */
bool block_observe(struct block *block, size_t index, bool touched);
void block_set_temperature(struct block *block, size_t index, int temperature);

/*
 * Runs of mapped pages of one temperature. There is room for BLOCK_PAGES. Only the sampler's thread
 * may ask for the unknown ones, which takes their flags.
 */
size_t block_ranges(const struct block *block, bool with_unknown, struct tier_range *ranges);
