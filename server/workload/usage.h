/* usage.h - a service's memory, with each page counted once. Sizes are in pages. */
#pragma once

#include "policies/heat/heatmap.h"

struct service;

/*
 * The sum of the kernel's figures for the service's own cgroups, and of the pages that it owns
 * outside them according to its heat maps.
 */
struct usage {
	uint64_t pages[PLACES];
	uint64_t cache;	    /* the part of fast and slow that is page cache */
	uint64_t unmapped;  /* fast pages of its cgroups that no survey has found an address for */
	uint64_t immovable; /* fast pages with an address that may not be demoted */
	uint64_t unswappable;  /* and those that may not be paged out by address */
	uint64_t spared_cache; /* dropped, and not since replaced */
};

void usage_refresh(struct service *service);
/* The same without `immovable` and `unswappable`, which take a walk over its heat maps. */
void usage_recount_pages(struct service *service);
/* The DRAM that its placement saves, net of what zram and the swap cache hold. */
uint64_t usage_saved_bytes(const struct service *service);
