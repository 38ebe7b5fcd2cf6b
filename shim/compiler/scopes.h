/*
 * scopes.h - puts a scope around each use of a guide, as small as its addresses allow.
 *
 * A variable that may hold such an address gets a scope for the block that declares it. Any other
 * use gets one for its own statement, so that a long-running loop does not hold one open.
 */
#pragma once

#include "shim/compiler/tree.h"

/* After flow_analyse(), and before other edits, which must go inside these. */
void add_scopes(struct unit *unit);
