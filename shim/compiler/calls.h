/* calls.h - the C library's functions that allocate, free and copy, and calls that lead to them. */
#pragma once

#include "shim/compiler/edits.h"

/* Has the allocators under a call make objects, if its result may go to a guide. */
void add_request(struct rewriter *rewriter, struct node *call);

/* Also for code outside the functions that were analysed, where rewriter->function is NULL. */
void rewrite_library_name(struct rewriter *rewriter, struct node *name);
