/* layout.h - a process's mappings, and what it has asked the kernel to do with them. */
#pragma once

#include "common/vec.h"
#include "server/host/topology.h"

struct mapping {
	uint64_t page, end; /* page numbers */
	bool code, stack, anonymous;
};

/* Sorted. Leaves out what cannot be accessed, and the kernel's own pages. */
typedef VEC(struct mapping) mapping_list;

void mappings_parse(mapping_list *mappings, char *maps);
bool mappings_read(mapping_list *mappings, int dir);
const struct mapping *mappings_find(const mapping_list *mappings, uint64_t page);
bool mappings_cover(const mapping_list *mappings, uint64_t page, uint64_t end);

/* Pages that may not be moved freely. */
struct restriction {
	uint64_t page, end;
	uint8_t flags; /* PAGE_NO_PROMOTE and the like */
};

struct restrictions {
	VEC(struct restriction) list;
	struct node_set nodes; /* those in every policy that lets pages move at all */
};

/* Locked and hugetlbfs memory, from the text of /proc/PID/status. */
uint64_t unswappable_kib(const char *status);
/* From mlock, memory policies and hugetlbfs. The kernel walks every page to answer. */
void restrictions_read(struct restrictions *restrictions, int dir, bool any_unswappable,
		       const mapping_list *mappings, const struct topology *topology);
uint8_t restrictions_on(const struct restrictions *restrictions, const struct mapping *mapping);
