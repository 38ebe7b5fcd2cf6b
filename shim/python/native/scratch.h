/* scratch.h - a few pages of our own, on which a source proves itself and is timed. */
#pragma once

#include "support.h"

enum {
	SCRATCH_PAGES = 128
};

/* Resident, and between guard pages. Starts at 0 on failure. */
struct span scratch_map(void);
void scratch_unmap(struct span *scratch);

/* Write to each page. Gives the nanoseconds that one took, at least 1. */
int64_t scratch_time_writes(struct span span);
