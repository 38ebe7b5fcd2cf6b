/* pagemap.h - the entries of /proc/PID/pagemap. Frame numbers read as zero without CAP_SYS_ADMIN.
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
/* The first page in [page, end) that is in memory or swap. Before Linux 6.7, just `page`. */
uint64_t pagemap_skip_hole(int pagemap, uint64_t page, uint64_t end);
