/* scratch.h - a few pages of our own, on which a source is tested and its cost is measured. */
#pragma once

#include "support.h"

enum {
	/*
	 * More than the 33 pages up to which x86 flushes TLB entries singly, so that unmapping them
	 * flushes the whole TLB. accessed_clear_all() relies on that.
	 */
	SCRATCH_PAGES = 128
};

/* The pages are resident, and lie between guard pages. On failure the span starts at 0. */
struct span scratch_map(void);
void scratch_unmap(struct span *scratch);

/* Write to each page. Returns the nanoseconds that one took, at least 1. */
int64_t scratch_time_writes(struct span span);
