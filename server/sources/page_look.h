/*
 * accessed_scan.h - reading every page's accessed bit on a kernel with DAMON but no idle bitmap.
 *
 * Writing to clear_refs clears a process's accessed bits and its pages' PG_referenced flags. Later
 * DAMON makes one pass over those frames, and sets the flag of each that has been accessed since.
 * /proc/kpageflags then shows the result. This needs Linux 6.10.
 *
 * These functions block, so they run in jobs and not on the loop.
 */
#pragma once

#include "policies/heat/touches.h"
#include "server/sources/damon_sysfs.h"

struct looked_chunk {
	uint64_t first;
	uint64_t frames[CHUNK_PAGES]; /* 0 for a page that is absent */
	uint8_t touches[CHUNK_PAGES];
};

struct page_look {
	VEC(struct looked_chunk) chunks; /* the caller sets each chunk's first page */
	char *cgroup;
	int64_t cost_ns; /* DAMON's time included */
};

/* `dir` is the process's directory in procfs. The process can delay these two calls. */
int page_look_clear(int dir);
void page_look_find_frames(struct page_look *look, int dir);
/* Sleep until `from_ms`, and then fill in the touches. Returns 0 or a negative errno. */
int page_look_read(struct page_look *look, const struct damon *damon, int proc, int64_t from_ms);
void page_look_free(struct page_look *look);
