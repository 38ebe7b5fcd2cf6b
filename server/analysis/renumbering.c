#include "server/analysis/renumbering.h"

#include "common/perf_sample.h"

enum {
	REGION_ORDER = 30 - PAGE_SHIFT,
	/* Bounds a recording's memory. An ordinary process has pages in about four regions. */
	MAX_REGIONS = 32768,
};

#define MAX_NUMBER ((USER_ADDRESS_END >> (PAGE_SHIFT + REGION_ORDER)) - 1)

static int compare(const struct renumbered_region *a, const struct renumbered_region *b)
{
	if (a->space != b->space)
		return COMPARE(a->space, b->space);
	return COMPARE(a->region, b->region);
}

uint64_t renumber(struct renumbering *renumbering, const struct space *space, uint64_t page)
{
	struct renumbered_region wanted = { .space = (uintptr_t)space,
					    .region = page >> REGION_ORDER };
	size_t at = vec_position(known, &renumbering->regions, compare(known, &wanted) < 0);

	if (at == renumbering->regions.count || compare(&renumbering->regions.items[at], &wanted)) {
		if (renumbering->regions.count == MAX_REGIONS ||
		    renumbering->last_number == MAX_NUMBER)
			return 0;
		wanted.number = ++renumbering->last_number;
		vec_insert(&renumbering->regions, at, wanted);
	}
	return renumbering->regions.items[at].number << REGION_ORDER | page % (1 << REGION_ORDER);
}

void renumbering_forget(struct renumbering *renumbering, const struct space *space)
{
	size_t kept = 0;

	vec_each(known, &renumbering->regions)
		if (known->space != (uintptr_t)space)
			renumbering->regions.items[kept++] = *known;
	renumbering->regions.count = kept;
}
