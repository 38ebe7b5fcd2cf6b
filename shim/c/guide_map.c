#include "shim/c/guide_map.h"

#include <sys/mman.h>

#define ADDRESS_BITS 47
/* Smaller regions reserve less address space each, but need a larger table of regions. */
#define REGION_SHIFT 30
#define REGION_BYTES (UINT64_C(1) << REGION_SHIFT)
#define BYTES_PER_ENTRY (64 * sizeof(tobj_guide))
/*
 * A search skips this much at a time where there has never been a guide. More speeds up free() of
 * a huge block without guides, and slows it for one that has a few.
 */
#define BYTES_PER_SUMMARY (256 * KIB)
/* Up to this size, reading all of a block's entries is quicker than a search. */
#define MAX_LINEAR_SCAN_BYTES (8 * KIB)

/* Only the pages that are written take memory: a 64th of those that hold guides. */
struct region {
	bool summary[REGION_BYTES / BYTES_PER_SUMMARY];
	uint64_t entries[REGION_BYTES / BYTES_PER_ENTRY];
};

static struct region *regions[1 << (ADDRESS_BITS - REGION_SHIFT)];

static struct region *region_of(uintptr_t address)
{
	return address >> ADDRESS_BITS ? NULL : load_acquire(&regions[address >> REGION_SHIFT]);
}

static uint64_t *entry_of(struct region *region, uintptr_t address)
{
	return &region->entries[address % REGION_BYTES / BYTES_PER_ENTRY];
}

static bool *summary_of(struct region *region, uintptr_t address)
{
	return &region->summary[address % REGION_BYTES / BYTES_PER_SUMMARY];
}

static unsigned bit_of(uintptr_t address)
{
	return address % BYTES_PER_ENTRY / sizeof(tobj_guide);
}

static struct region *add_region(uintptr_t address)
{
	if (address >> ADDRESS_BITS)
		return NULL;

	struct region *earlier = NULL;
	struct region *region = mmap(NULL, sizeof(*region), PROT_READ | PROT_WRITE,
				     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (region == MAP_FAILED)
		return NULL;
	madvise(region, sizeof(*region), MADV_NOHUGEPAGE);
	if (compare_exchange(&regions[address >> REGION_SHIFT], &earlier, region))
		return region;
	munmap(region, sizeof(*region));
	return earlier;
}

bool guide_map_has(const tobj_guide *guide)
{
	uintptr_t address = (uintptr_t)guide;
	struct region *region = region_of(address);

	return region && load_ordered(entry_of(region, address)) >> bit_of(address) & 1;
}

bool guide_map_add(const tobj_guide *guide)
{
	if (guide_map_has(guide))
		return true;

	uintptr_t address = (uintptr_t)guide;
	struct region *region = region_of(address);

	if (!region)
		region = add_region(address);
	if (!region)
		return false;
	if (!load_relaxed(summary_of(region, address)))
		store_relaxed(summary_of(region, address), true);
	__atomic_fetch_or(entry_of(region, address), UINT64_C(1) << bit_of(address),
			  __ATOMIC_SEQ_CST);
	return true;
}

void guide_map_remove(const tobj_guide *guide)
{
	uintptr_t address = (uintptr_t)guide;

	__atomic_fetch_and(entry_of(region_of(address), address), ~(UINT64_C(1) << bit_of(address)),
			   __ATOMIC_SEQ_CST);
}

bool guide_map_may_have(const volatile void *memory, size_t size)
{
	uintptr_t start = (uintptr_t)memory, last = start + size - 1;
	struct region *region = region_of(start);
	uint64_t bits = 0;

	if (size > MAX_LINEAR_SCAN_BYTES || (start ^ last) >> REGION_SHIFT)
		return true;
	if (!region)
		return false;
	for (uint64_t *entry = entry_of(region, start); entry <= entry_of(region, last); entry++)
		bits |= load_relaxed(entry);
	return bits;
}

static uintptr_t next_multiple(uintptr_t address, size_t unit)
{
	return (address | (unit - 1)) + 1;
}

tobj_guide *guide_map_next(uintptr_t from, uintptr_t end)
{
	end = MIN(end, UINT64_C(1) << ADDRESS_BITS) & -sizeof(tobj_guide);
	for (uintptr_t at = roundup(from, sizeof(tobj_guide)); at < end;) {
		struct region *region = region_of(at);
		uint64_t bits;

		if (!region) {
			at = next_multiple(at, REGION_BYTES);
		} else if (!load_relaxed(summary_of(region, at))) {
			at = next_multiple(at, BYTES_PER_SUMMARY);
		} else if (!(bits = load_relaxed(entry_of(region, at)) >> bit_of(at))) {
			at = next_multiple(at, BYTES_PER_ENTRY);
		} else {
			at += __builtin_ctzl(bits) * sizeof(tobj_guide);
			return at < end ? (tobj_guide *)at : NULL;
		}
	}
	return NULL;
}
