#include "server/workload/pagemap.h"

#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/macros.h"
#include "policies/heat/plane.h"

/* The PAGEMAP_SCAN interface, which older headers lack. */
struct scan_request {
	uint64_t size, flags, start, end, walk_end, regions, nr_regions, max_pages;
	uint64_t inverted, all_of, any_of, returned;
};

struct scan_region {
	uint64_t start, end, categories;
};

#define SCAN_IOCTL _IOWR('f', 16, struct scan_request)
enum {
	IS_PRESENT = 1 << 3,
	IS_SWAPPED = 1 << 4,
	IS_ZERO_PAGE = 1 << 5
};

bool pagemap_read(int pagemap, uint64_t page, unsigned pages, uint64_t *entries)
{
	size_t size = pages * sizeof(*entries);
	ssize_t got = pread(pagemap, entries, size, page * sizeof(*entries));

	memset((char *)entries + MAX(got, 0), 0, size - MAX(got, 0));
	return got == (ssize_t)size;
}

bool pagemap_read_chunk(int pagemap, uint64_t first, uint64_t *entries)
{
	uint64_t any = 0;

	pagemap_read(pagemap, first, CHUNK_PAGES, entries);
	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		any |= entries[page];
	return any & (PAGEMAP_PRESENT | PAGEMAP_SWAPPED);
}

bool pagemap_skips_holes(int pagemap)
{
	return pagemap_skip_hole(pagemap, 0, 1);
}

uint64_t pagemap_skip_hole(int pagemap, uint64_t page, uint64_t end)
{
	struct scan_region region;
	struct scan_request request = {
		.size = sizeof(request),
		.start = page << PAGE_SHIFT,
		.end = end << PAGE_SHIFT,
		.regions = (uintptr_t)&region,
		.nr_regions = 1,
		.max_pages = 1,
		.inverted = IS_ZERO_PAGE,
		.all_of = IS_ZERO_PAGE,
		.any_of = IS_PRESENT | IS_SWAPPED,
		.returned = IS_PRESENT | IS_SWAPPED,
	};
	int found = ioctl(pagemap, SCAN_IOCTL, &request);

	if (found < 0)
		return page;
	return found ? region.start >> PAGE_SHIFT : end;
}
