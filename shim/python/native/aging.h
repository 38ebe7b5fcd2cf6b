/*
 * aging.h - decides which accessed bits to clear, and turns the bits into temperatures.
 *
 * The program pays for the first touch of each cleared page, which is expensive under a hypervisor.
 * Idle pages therefore stay cleared, and are checked in every window at no cost to the program. The
 * bits of busy pages are cleared again only as the budget allows, the longest uncleared first.
 *
 * Invariants:
 *
 * - A block is `tracked` only if nothing but the program has set its bits since they were cleared.
 *   Only tracked blocks change temperature by their bits.
 * - A set bit raises a page's heat once (PAGE_COUNTED). The page then keeps its temperature until
 *   its bit is cleared again, so a lack of budget never makes a page look cold.
 *
 * The bits of pages that a fork left shared can be cleared only together with all others. They show
 * this process's use alone; the server combines them with those of the other processes.
 */
#pragma once

#include "budget.h"
#include "pages.h"

struct aging {
	int64_t touch_ns; /* what the first touch of a cleared page costs */
	struct budget budget;
	uint32_t round, all_cleared_in_round;
	bool cannot_clear_shared; /* there are shared pages, and clear_refs is not writable */
	uint64_t nr_expected;	  /* touches that the last clearing could cause */
	double return_rate;	  /* the share of such touches that came; negative until measured */
	bool hot_set_moves; /* many idle pages have woken, or many hot ones have not come back */
	unsigned grace_windows; /* windows beyond the first that a page is given to be touched in */
	unsigned windows_without_late;
	int64_t invalidated_at_ns[3]; /* the last expensive invalidations, newest first */
};

/* Open a window: clear the bits of as many surveyed blocks as the budget allows. */
void aging_clear(struct aging *aging, struct page_table *table);

/*
 * Close the window, after refine_accessed_bits(). A page counts as untouched only when it has also
 * stayed so for `missing_windows` more, which a slow loop needs to reach it.
 */
void aging_update(struct aging *aging, struct page_table *table, bool amid_collections,
		  unsigned missing_windows);

/* A collection or marking has touched the heap, so that the bits now mean nothing. */
void aging_invalidate(struct aging *aging, struct page_table *table);

/* Is there memory to learn about that should not wait for the budget? */
bool aging_is_urgent(const struct aging *aging, const struct page_table *table);

/* Make the cold pages of untracked blocks unknown, since we would not see them wake. */
void aging_withdraw_unchecked(struct page_table *table);
