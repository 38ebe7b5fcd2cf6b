/*
 * smaps.h - reads /proc/self/smaps without making the kernel run ahead.
 *
 * The kernel generates a mapping's record only when a read needs text beyond the record before it.
 * By reading in small pieces, this reader can stop inside one record, so that its caller may still
 * split the mappings that follow.
 */
#pragma once

#include "support.h"

struct smaps_record {
	struct span span;
	bool is_heap; /* private, writable, anonymous and not the main stack */
	uint64_t resident, shared, referenced, huge, swapped; /* in pages */
};

enum {
	/* An upper bound on the records that one long read can make the kernel generate. */
	SMAPS_AHEAD = 8
};

struct smaps {
	int fd;
	bool may_run_ahead; /* by up to SMAPS_AHEAD records, for fewer system calls */
	char text[4096];
	size_t from, length;
};

int smaps_open(struct smaps *smaps);
void smaps_close(struct smaps *smaps);
bool smaps_next(struct smaps *smaps, struct smaps_record *ret_record);

/* Read on to the record's flags: is it free of locks, advice and special page tables? */
bool smaps_is_plain(struct smaps *smaps);

/* Parses a line of /proc/self/maps, which is also the first line of a record. */
bool smaps_parse_heading(const char *line, struct smaps_record *ret_record);
