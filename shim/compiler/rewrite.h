/* rewrite.h - turns what the analysis has found into the calls of <tierobj/rewritten.h>. */
#pragma once

#include "shim/compiler/tree.h"

/* A file without annotations may still be handed our objects, so it changes too. */
void rewrite_unit(struct unit *unit);
