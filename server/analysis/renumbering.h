/*
 * renumbering.h - one range of addresses for all the spaces of a service.
 *
 * A recording has a single address space, while a service has one for each process and one for its
 * shared pages. So each GiB of each space gets the next free GiB of the recording when it is first
 * seen. Neighbours stay neighbours, which is all that the policies need of an address.
 */
#pragma once

#include "server/workload/space.h"

struct renumbered_region {
	uintptr_t space; /* only compared */
	uint64_t region, number;
};

struct renumbering {
	VEC(struct renumbered_region) regions; /* sorted */
	uint64_t last_number;		       /* never reused */
};

/* The page's number in the recording, or 0 if there is no room for another region. */
uint64_t renumber(struct renumbering *renumbering, const struct space *space, uint64_t page);
/* Before the space is freed, since another may come to have its address. */
void renumbering_forget(struct renumbering *renumbering, const struct space *space);
