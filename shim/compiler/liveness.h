/*
 * liveness.h - where a function still needs an address that is valid only inside its scope.
 *
 * This is the usual backward analysis of live variables, on the syntax tree and for only those
 * variables. Each `before_` function takes the set that is live after a node, and returns the set
 * that is live before it. Loops and labels use the sets of the previous round, and rounds repeat
 * until no set grows. A set that is too large is safe, as it only keeps the scope open for longer.
 */
#pragma once

#include "shim/compiler/tree.h"

/*
 * Sets each statement's live variables; the scope may close before one that has none. A variable
 * that would keep it open for long is marked is_long_lived. Returns whether any was, in which case
 * the flow analysis must be repeated.
 */
bool find_liveness(struct unit *unit);
