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

struct accessed_chunk {
	uint64_t first;
	uint64_t frames[CHUNK_PAGES]; /* 0 for a page that is absent */
	uint8_t touches[CHUNK_PAGES];
};

struct accessed_scan {
	VEC(struct accessed_chunk) chunks; /* the caller sets each chunk's first page */
	char *cgroup;
	int64_t cost_ns; /* DAMON's time included */
};

/* `dir` is the process's directory in procfs. The process can delay these two calls. */
int accessed_scan_clear(int dir);
void accessed_scan_find_frames(struct accessed_scan *scan, int dir);
/* Sleep until `from_ms`, and then fill in the touches. Returns 0 or a negative errno. */
int accessed_scan_read(struct accessed_scan *scan, const struct damon *damon, int proc,
		       int64_t from_ms);
void accessed_scan_free(struct accessed_scan *scan);
