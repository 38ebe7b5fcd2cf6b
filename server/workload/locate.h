/* locate.h - asking the kernel where a process's pages are. Runs on a worker. */
#pragma once

#include <sys/types.h>

#include "server/config/config.h"
#include "server/host/frames.h"
#include "server/workload/layout.h"

struct located_chunk {
	uint64_t first;
	uint8_t states[CHUNK_PAGES];
	uint8_t node; /* of its fast pages */
	bool huge;
};

struct locator {
	pid_t pid;
	int pagemap, page_flags;
	const struct topology *topology;
	const struct frames *frames;
	const mapping_list *mappings;
	const struct restrictions *restrictions;
	uint8_t flags; /* for every page */
	enum shared_pages shared_pages;
};

/* The first page of the next chunk that may hold any, from `page` on; UINT64_MAX if none does. */
uint64_t locate_next_chunk(const struct locator *locator, uint64_t page, bool after_hole);
/* False if the chunk holds no page. */
bool locate_chunk(const struct locator *locator, uint64_t first, struct located_chunk *chunk);
