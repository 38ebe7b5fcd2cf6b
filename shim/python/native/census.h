/*
 * census.h - decides which accessed bits to clear, and turns the bits into temperatures.
 *
 * The program pays for the first touch of each cleared page, which is dear under a hypervisor.
 * Idle pages therefore stay cleared and are checked for free in every window, while busy ones are
 * cleared again only as the budget allows.
 *
 * The bits of pages that a fork left shared can be cleared only with all the others. They are
 * this process's own, and the server joins them with those of its relatives.
 */
#pragma once

#include "budget.h"
#include "pages.h"

struct census {
	int64_t touch_ns; /* what the first touch of a cleared page costs */
	struct budget budget;
	uint32_t round, all_cleared_in_round;
	bool shared_bits_last; /* there are shared pages, and their bits cannot be cleared */
	uint64_t nr_expected;  /* touches that the last clearing could cause */
	double return_rate;    /* the share of such touches that came; negative until measured */
	bool hot_set_moves;
	unsigned patience; /* windows beyond the first that a page is given to be touched in */
	unsigned punctual_windows;
	int64_t spoilt_at_ns[3]; /* the last times that it cost much, newest first */
};

/* Open a window on the surveyed blocks. */
void census_clear(struct census *census, struct page_table *table);

/* Close it, once the accessed bits are refined. Absence counts only after the windows owed. */
void census_count(struct census *census, struct page_table *table, bool amid_collections,
		  unsigned windows_owed);

/* A collection or marking has touched the heap, so that the bits now mean nothing. */
void census_spoil(struct census *census, struct page_table *table);

/* Is there memory to learn about that should not wait for the budget? */
bool census_is_urgent(const struct census *census, const struct page_table *table);

/* Stop calling pages idle where the bits are spoilt, as their waking would go unseen. */
void census_withdraw_unchecked(struct page_table *table);
