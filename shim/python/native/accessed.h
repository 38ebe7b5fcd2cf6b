/*
 * accessed.h - reads and clears the accessed bits of this process's own pages, without privileges.
 *
 * MADV_COLD clears the bits of a range and flushes its TLB entries. The kernel reports the bits
 * only as one count for each mapping (VMA), in /proc/self/smaps. To count a range, we make it a
 * mapping of its own just while its record is read. Read-ahead advice does that: neighbours with
 * different advice cannot merge, and anonymous memory behaves much the same under any of it.
 *
 * A pass splits one batch of ranges ("tiles") at a time, and joins them again before it returns to
 * its caller, so the program's mappings are never left split.
 */
#pragma once

#include "app_hooks.h"
#include "smaps.h"

struct mapping {
	struct smaps_record record;
	uintptr_t previous_end; /* of whatever mapping comes before */
	uintptr_t far_before;	/* the end of one that is more than SMAPS_AHEAD before it */
};

typedef ARRAY(struct mapping) mapping_array;

/*
 * List the heap mappings that hold memory and that we may split, in order of address. Returns the
 * number of all the process's mappings, or a negative errno.
 */
long accessed_list_mappings(mapping_array *mappings);

bool accessed_heap_is_shared(void);

/* Clear the bits of a range. The kernel skips pages that another process maps too. */
int accessed_clear(struct span span);

/* Clear the bits of the whole heap, shared pages included. Other processes' bits do not change. */
int accessed_clear_all(void);
bool accessed_may_clear_all(void);

enum {
	/*
	 * Tiles that are split at once. More needs fewer calls, and keeps a mapping split for
	 * longer.
	 */
	ACCESSED_BATCH = 96
};

/* One reading of smaps. `counted` gets each span's record, or NULL if it could not be counted. */
struct accessed_pass {
	struct app_hooks *hooks;
	void (*counted)(struct accessed_pass *pass, struct span span,
			const struct smaps_record *record);

	struct smaps smaps;
	const struct mapping *mapping;
	uintptr_t read_to, queued_to;
	struct {
		struct span span;
		bool wanted;
	} tiles[ACCESSED_BATCH];
	size_t nr_tiles;
	int error;
};

/*
 * Spans must come in ascending order. Finishing returns 0 or a negative errno, -EINTR if aborted.
 */
void accessed_pass_begin(struct accessed_pass *pass);
void accessed_pass_count(struct accessed_pass *pass, const struct mapping *mapping,
			 struct span span);
int accessed_pass_finish(struct accessed_pass *pass);

/* Test the method on scratch pages. Returns the cost of a first touch in nanoseconds, or -errno. */
int64_t accessed_probe(struct app_hooks *hooks);
