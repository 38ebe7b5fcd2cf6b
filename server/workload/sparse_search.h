/*
 * sparse_search.h - finding the pages that a survey skipped.
 *
 * Before Linux 6.7 nothing tells where a mapping's holes end, so each 2 MiB has to be asked about.
 * A survey therefore gives up on a long hole. If the process then has more memory than was found,
 * the holes are searched a little at a time.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct process;

struct sparse_search {
	uint64_t missing;     /* pages that the last survey did not find, if it skipped a hole */
	uint64_t unexplained; /* those that were still missing after a whole search */
	/* The minimum during the present search, since new pages may appear behind its cursor. */
	uint64_t least_missing;
	uint64_t cursor;
	bool running, at_end;
	int64_t rest_until_ns;
};

/* After each survey. */
void sparse_search_note(struct sparse_search *search, uint64_t missing);
/* Whether notable memory is missing, and is being looked for. */
bool sparse_search_is_on(const struct sparse_search *search);
/* Not while a survey is running. */
void sparse_search_if_due(struct process *process);
