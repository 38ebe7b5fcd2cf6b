/*
 * shared.h - moving the pages of a shared space. They are named by key (workload/segments.h), but
 * the system calls need a process and an address, so each is reached through a view that maps it.
 */
#pragma once

#include "server/mover/target.h"
#include "server/workload/view_reader.h"

/* One batch on one process. Returns 0 or a negative errno. */
typedef int batch_operation(const struct target *target, const struct move *moves, size_t count,
			    outcome_list *outcomes, void *context);

/*
 * Applies the operation to each page once: through a process that maps it, or else, for shared
 * memory, through a mapping of our own. The outcomes are by key too.
 */
int shared_apply(struct view_reader *reader, const struct move *moves, size_t count,
		 batch_operation *operation, void *context, outcome_list *outcomes);

/*
 * Brings shared memory back from swap, from `key` on, until it has read this many pages or the time
 * is up. Returns the key at which to go on, or UINT64_MAX.
 */
uint64_t shared_prefetch(struct view_reader *reader, uint64_t key, uint64_t pages,
			 int64_t deadline_ms);
