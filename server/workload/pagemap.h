/*
 * pagemap.h - the entries of /proc/PID/pagemap. Frame numbers read as zero without CAP_SYS_ADMIN.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define PAGEMAP_PRESENT (UINT64_C(1) << 63)
#define PAGEMAP_SWAPPED (UINT64_C(1) << 62)
#define PAGEMAP_FILE (UINT64_C(1) << 61)
#define PAGEMAP_GUARD (UINT64_C(1) << 58) /* from Linux 6.15 */
#define PAGEMAP_EXCLUSIVE (UINT64_C(1) << 56)
#define PAGEMAP_FRAME ((UINT64_C(1) << 55) - 1)

static inline bool pagemap_in_swap(uint64_t entry)
{
	/* The highest swap types mark other things, such as migration and userfaultfd. */
	enum {
		TYPE_MASK = 31,
		FIRST_SPECIAL_TYPE = 23
	};

	return (entry & (PAGEMAP_SWAPPED | PAGEMAP_GUARD)) == PAGEMAP_SWAPPED &&
	       (entry & TYPE_MASK) < FIRST_SPECIAL_TYPE;
}

/* Entries that cannot be read are zero. */
bool pagemap_read(int pagemap, uint64_t page, unsigned pages, uint64_t *entries);
/* A chunk's entries. False if none of its pages is in memory or swap. */
bool pagemap_read_chunk(int pagemap, uint64_t first, uint64_t *entries);
/* Whether the next function works, which it does from Linux 6.7. */
bool pagemap_skips_holes(int pagemap);
/* The first page in [page, end) that takes memory or swap; `page` if that cannot be told. */
uint64_t pagemap_skip_hole(int pagemap, uint64_t page, uint64_t end);
