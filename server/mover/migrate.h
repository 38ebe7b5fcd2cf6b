/* migrate.h - one batch of move_pages(2). */
#pragma once

#include "server/mover/target.h"

/* Larger batches need fewer system calls, and check less often whether to stop. */
enum {
	BATCH_PAGES = 2048
};

struct migration {
	struct target target;
	int node;
	enum place place; /* the node's */
	bool shared_too;
};

/*
 * Moves at most BATCH_PAGES pages. Returns 0, or a negative errno if the call failed as a whole.
 * Even then some pages may have moved; those that did not get no outcome, as they are not to blame.
 */
int migrate_batch(const struct migration *migration, const struct move *moves, size_t count,
		  outcome_list *outcomes);

/*
 * Linux 6.1 and 6.12 store a compressed page on the node that the reclaiming thread allocates
 * from. Nothing can move it afterwards, so it must not go from a slow node to a fast one.
 * Applies to the calling thread, until it is called again with a negative node.
 */
void compress_onto_node(int node);

/* Read a byte of each page, which maps it in and undoes NUMA balancing's protection. */
void touch_pages(pid_t pid, void *const *addresses, size_t count);
