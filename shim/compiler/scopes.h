/*
 * scopes.h - a function's one scope.
 *
 * It opens wherever an address that needs it is taken, and closes before each call, loop and round
 * of a loop at which no such address is still needed, and on return. So a jump can at worst leave
 * it open for longer.
 */
#pragma once

#include "shim/compiler/edits.h"

/* Before other edits to the function. Returns whether it needs the scope's variable. */
bool add_scope_closings(struct rewriter *rewriter);

/* Before other edits to the node itself. */
void add_scope_opening(struct rewriter *rewriter, struct node *node);
