/*
 * unmapped.h - whether a service uses the page cache and shared memory that no process maps.
 *
 * Such pages have no accessed bit. But the kernel sets a page's "referenced" flag when it is read
 * or written, and when a process that has used it unmaps it. So the probe draws a sample from the
 * files that the service has open or mapped, maps those pages for a moment, clears their flags
 * through the server's own clear_refs, and later reads them in /proc/kpageflags. Only pages that
 * are in memory are drawn, and they keep their place in the kernel's lists. For a job's thread.
 */
#pragma once

#include "server/analysis/scan/footprint.h"
#include "server/host/roots.h"

struct probed_page {
	uint64_t frame;	 /* the first of its folio, which carries the flags */
	uint64_t charge; /* the inode of its cgroup */
	enum memory_kind kind;
	bool was_active;
};

struct unmapped_probe {
	VEC(struct probed_page) pages;
	uint64_t bytes_each; /* that one of them stands for */
	/* Its reads and writes are then missing from /proc/PID/io. Valid if `complete`. */
	bool uses_async_io;
	bool complete; /* every descriptor of every process was looked at */
};

struct probe_target {
	VEC(pid_t) pids;
	VEC(uint64_t) charges; /* the inodes of the service's cgroups */
	uint64_t unmapped_bytes;
};

void unmapped_probe_start(struct unmapped_probe *probe, const struct probe_target *target,
			  struct roots roots);
/* Adds the estimates to `cold` and `used` of each kind. */
void unmapped_probe_read(const struct unmapped_probe *probe, struct roots roots,
			 struct coldness kinds[MEMORY_KINDS]);
