/*
 * advise.h - moving one batch of pages with process_madvise(2). Each call returns 0 or a negative
 * errno.
 */
#pragma once

#include "server/mover/target.h"

int advise_page_out(const struct target *target, const struct move *moves, size_t count,
		    outcome_list *outcomes);
/* Pages that came back are reported as fast; the next survey finds their real node. */
int advise_prefetch(const struct target *target, const struct move *moves, size_t count,
		    outcome_list *outcomes);
int advise_split(const struct target *target, const struct move *moves, size_t count);
