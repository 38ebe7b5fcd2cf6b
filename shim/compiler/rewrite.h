/* rewrite.h - turns operations on annotated pointers into the calls of <tierobj/rewritten.h>. */
#pragma once

#include "shim/compiler/tree.h"

/* A file without annotations may still be handed our objects, so its frees change too. */
void rewrite_unit(struct unit *unit);
