/*
 * watch.h - which of a process's pages it uses between two moments.
 *
 * Writing 1 to /proc/PID/clear_refs clears the accessed bits of all its pages, and smaps later
 * counts those that are set again. This works on every kernel, moves nothing, and leaves the
 * soft-dirty bits alone. The process can delay both steps, so they are for a job.
 */
#pragma once

#include "server/analysis/scan/compression.h"
#include "server/analysis/scan/footprint.h"
#include "server/rpc/caller.h"

/* Only WATCH_RUNNING gives evidence that a page is cold. The others say why there is none. */
enum watch_state {
	WATCH_NEW, /* not begun: at the end, this means that the process came later */
	WATCH_RUNNING,
	WATCH_MANAGED, /* tierd's sources depend on its accessed bits */
	WATCH_PYTHON,  /* and so does the Python module */
	WATCH_GUEST,   /* KVM keeps a guest's accessed bits in page tables of its own */
	WATCH_REFUSED,
	WATCH_STUCK,
	WATCH_GONE,
	WATCH_STATES
};

struct watch_record {
	pid_t pid;
	enum watch_state state;
	uint64_t start_time;
	/* The most page cache that its reads and writes can have touched; UINT64_MAX if unknown. */
	uint64_t io_bytes;
};

struct watch_terms {
	struct roots roots;
	struct caller caller;
	enum compressor compressor;
};

struct watch_result {
	struct footprint own;
	shared_use_list uses;
};

/* Without `clear` it counts from an earlier clearing, which can only make more look used. */
void watch_start(struct watch_record *record, const struct watch_terms *terms, bool clear);
/* Sizes are read in any state. Afterwards `io_bytes` is of the time between the two calls. */
void watch_read(struct watch_record *record, const struct watch_terms *terms,
		struct watch_result *result);
