/* accesses.h - turns operations on guides and their holders into calls of the runtime. */
#pragma once

#include "shim/compiler/edits.h"

void rewrite_access(struct rewriter *rewriter, struct node *node);
