/*
 * locate.h - asking the kernel where pages are. These calls can block, so they are for jobs.
 *
 * pagemap gives each page's frame, and the frame gives its node. move_pages(2) is asked only where
 * frames are hidden, or where the page may be the zero page.
 */
#pragma once

#include <sys/types.h>

#include "server/config/config.h"
#include "server/host/frames.h"
#include "server/workload/layout.h"

struct located_chunk {
	uint64_t first;
	uint8_t states[CHUNK_PAGES];
	uint8_t node; /* of its fast pages */
	uint8_t sharing;
	bool huge, charge_is_known;
	uint64_t charge; /* the inode of the cgroup that pays for it, or 0 */
};

struct locator {
	int page_flags, charges; /* /proc/kpageflags and /proc/kpagecgroup, or negative */
	const struct topology *topology;
	const struct frames *frames;
};

/* The pages [first, end) of a chunk, which the process maps from its page number `page` on. */
struct page_run {
	pid_t pid;
	uint64_t page;
	unsigned first, end;
};

/* Adds the place to the states of the pages that are present. `entries` are as in pagemap. */
void locate_present(const struct locator *locator, struct located_chunk *chunk, struct page_run run,
		    const uint64_t entries[CHUNK_PAGES], bool anonymous);
bool locate_is_huge(int page_flags, const uint64_t entries[CHUNK_PAGES]);
/* Once the states are known: whether it is a huge page, and who is charged for it. */
void locate_frames(const struct locator *locator, struct located_chunk *chunk,
		   const uint64_t entries[CHUNK_PAGES]);

struct process_locator {
	struct locator common;
	pid_t pid;
	int pagemap;
	const mapping_list *mappings;
};

/* The first page of the next chunk that may hold any, from `page` on; UINT64_MAX if none does. */
uint64_t locate_next_chunk(const struct process_locator *locator, uint64_t page, bool after_hole);
/* False if the chunk holds no page but the zero page. Only private pages are the process's own. */
bool locate_chunk(const struct process_locator *locator, uint64_t first,
		  struct located_chunk *chunk);
