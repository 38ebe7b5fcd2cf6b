/* smaps.h - the resident mappings of a process. The process can delay this, so it is for a job. */
#pragma once

#include "server/workload/layout.h"

/* Sizes are in bytes. */
struct smaps_entry {
	struct mapping mapping; /* with its backing */
	uint64_t rss, pss, shared, referenced, anonymous;
	uint64_t hugetlb; /* apart from all of those */
	bool locked;
	bool no_dump; /* the program has marked its contents as secret */
};

typedef VEC(struct smaps_entry) smaps_list;

/* Takes over `fd`, which is smaps in the procfs directory `dir`. False if it cannot be read whole.
 */
bool smaps_read(smaps_list *entries, int fd, int dir);
