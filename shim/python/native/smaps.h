/*
 * smaps.h - reads /proc/self/smaps without running ahead.
 *
 * The kernel describes a mapping only once the text of the one before is used up. This reader
 * can avoid using up a record before it must, so that its caller may reshape the mappings after it.
 */
#pragma once

#include "support.h"

struct smaps_record {
	struct span span;
	bool is_heap; /* private, writable, anonymous and not the main stack */
	uint64_t resident, shared, referenced, huge, swapped; /* in pages */
};

enum {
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
