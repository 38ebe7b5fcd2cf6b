/*
 * refine.h - finds out which pages' accessed bits are set, given only counts for ranges.
 *
 * It is a search by repeated division. The first pass counts each block. A range whose count is
 * zero or equals its resident pages is settled. Any other is divided into eight for the next pass,
 * down to single pages. The cost therefore follows the number of borders between used and unused
 * pages.
 *
 * Between two clearings bits are only ever set. So a range whose count equals the one that we
 * already know has not changed, and is not divided again.
 */
#pragma once

#include "pages.h"

/*
 * Update PAGE_ACCESSED in the tracked blocks, after a fresh survey. Returns 0 or a negative errno.
 * After -EINTR the blocks that are not marked incomplete are still right.
 */
int refine_accessed_bits(struct page_table *table, struct app_hooks *hooks);
