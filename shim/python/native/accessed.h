/*
 * accessed.h - the accessed bits of this process's own pages, without privileges.
 *
 * MADV_COLD clears the bits of a range and flushes its TLB entries. The kernel gives them back
 * only as one count a mapping, in smaps. So a range is counted by making it a mapping of its own
 * for the moment in which its record is read, with read-ahead advice, which nothing else sees.
 */
#pragma once

#include "application.h"
#include "smaps.h"

struct mapping {
	struct smaps_record record;
	uintptr_t previous_end; /* of whatever mapping comes before */
	uintptr_t far_before;	/* and of one that is safely more than SMAPS_AHEAD before */
};

typedef ARRAY(struct mapping) mapping_array;

/* The plain heap mappings that hold any memory, in order. Gives the number of all mappings. */
long accessed_list_mappings(mapping_array *mappings);

bool accessed_heap_is_shared(void);

/* The kernel passes over the pages that another process maps too. */
int accessed_clear(struct span span);

/* Of the whole heap, and of shared pages too. Other processes' bits stay as they are. */
int accessed_clear_all(void);
bool accessed_may_clear_all(void);

enum {
	ACCESSED_BATCH = 96
};

/* One reading of smaps. The record is NULL for a span that could not be counted. */
struct accessed_pass {
	struct application *application;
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

/* Spans must ascend. Finishing gives 0 or a negative errno, -EINTR if interrupted. */
void accessed_pass_begin(struct accessed_pass *pass);
void accessed_pass_count(struct accessed_pass *pass, const struct mapping *mapping,
			 struct span span);
int accessed_pass_finish(struct accessed_pass *pass);

/* Try it all on scratch pages. Gives what the first touch of a cleared page costs, or -errno. */
int64_t accessed_probe(struct application *application);
