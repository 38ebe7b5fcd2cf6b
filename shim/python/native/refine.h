/*
 * refine.h - finds out which pages' accessed bits are set, from counts.
 *
 * Between two clearings bits are only ever set, so a span whose count is the one that we know has
 * not changed. Only spans that have changed, and are neither empty nor full, are divided further.
 */
#pragma once

#include "pages.h"

/*
 * Updates PAGE_ACCESSED in the tracked blocks, from a fresh survey. Gives 0 or -errno.
 * After -EINTR the blocks that are not marked unsure are still right.
 */
int refine_accessed_bits(struct page_table *table, struct application *application);
