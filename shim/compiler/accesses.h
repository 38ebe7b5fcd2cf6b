/* accesses.h - turns operations on guides and their holders into calls of the runtime. */
#pragma once

#include "shim/compiler/edits.h"

/* Does nothing unless the node reads, writes or declares a guide or a holder. */
void rewrite_access(struct rewriter *rewriter, struct node *node);
