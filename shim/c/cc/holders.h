/*
 * holders.h - structs, arrays and other blocks of the program's memory that have guides in them.
 *
 * The registry knows a guide by its address, so a holder cannot simply be freed, copied or moved.
 * Before it is freed, its guides are dropped. Before it is moved, they are detached, which leaves
 * ordinary pointers, and afterwards they are attached at their new addresses. The caller's scope
 * keeps the objects still in between. Before code that we do not follow reads it, it is exposed:
 * its objects are pinned.
 */
#pragma once

#include "shim/c/word.h"

/* The guides of a block that is about to be moved, which are ordinary pointers meanwhile. */
struct detached {
	struct detached_guide {
		size_t offset;
		uint64_t word;
	} * guides;
	size_t count;
};

/* Both inside one scope. Attaching frees the list, and drops what lies beyond the size. */
struct detached holder_detach(const void *holder, size_t size);
void holder_attach(struct detached *detached, void *holder, size_t size);

bool holder_has_guides(const volatile void *holder, size_t size);
