/*
 * shared_locate.h - asking the kernel where a service's shared pages are. These calls can block, so
 * they are for jobs.
 */
#pragma once

#include "server/workload/locate.h"
#include "server/workload/view_reader.h"

/* What the service's class and the configuration allow for its shared pages. */
struct sharing_terms {
	enum shared_pages shared_pages;
	bool trusted; /* an administrator asked for it */
	bool may_swap, may_drop;
	bool finds_unmapped; /* pages of shared memory that no member has in its page tables */
};

struct shared_locator {
	struct view_reader reader;
	struct locator common; /* its topology, frames, page flags and charges */
	int own_pagemap;
	struct sharing_terms terms;
};

struct located_window {
	struct located_chunk chunk; /* numbered by key */
	bool is_file;		    /* its pages are page cache */
	bool is_forked;
	bool is_program; /* no member maps it MAP_SHARED, as with libraries */
};

/* Adds the ranges in which shared memory has pages, whether or not they are mapped. */
void shared_locate_data(struct shared_locator *locator, key_range_list *ranges);
/* False if no view reaches the chunk. */
bool shared_locate(struct shared_locator *locator, uint64_t first, struct located_window *window);
