/* holders.h - blocks of the program's memory that may hold annotated pointers. */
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
