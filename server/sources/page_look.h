/*
 * page_look.h - the accessed bit of every page, on a kernel that has DAMON but no idle bitmap.
 *
 * Writing to clear_refs clears a process's accessed bits and its pages' "referenced" flags. Later
 * DAMON goes once over those frames, and sets the flag of each that has been accessed since.
 * /proc/kpageflags then shows it. This needs Linux 6.10. Every function is for a job's thread.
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
	VEC(struct looked_chunk) chunks; /* whoever starts it gives each its first page */
	char *cgroup;
	int64_t cost_ns; /* DAMON's time included */
};

/* `dir` is the process's in procfs. The process can delay these two. */
int page_look_clear(int dir);
void page_look_find_frames(struct page_look *look, int dir);
/* Waits until `from_ms`, and finds the touches. Returns 0 or a negative errno. */
int page_look_read(struct page_look *look, const struct damon *damon, int proc, int64_t from_ms);
void page_look_free(struct page_look *look);
