/*
 * tracking.h - the local variables whose every access we can see.
 *
 * Only a tracked variable may hold the address of an object that is not pinned. Any other is
 * memory like the heap. A variable stays tracked if its address goes only to the C library's
 * parsers, or to an out-parameter. Here that means a parameter of a static function that is only
 * ever dereferenced, and that every caller points at a tracked variable.
 *
 * Every candidate starts as tracked or as an out-parameter. Each use that breaks the rules takes
 * that away, which may break them for another, until nothing changes.
 */
#pragma once

#include "shim/compiler/functions.h"

/* Sets is_tracked and is_out_parameter afresh. */
void track_variables(struct unit *unit);

/* The tracked variable that a place is part of, or the out-parameter that leads to it; or NULL. */
struct node *variable_under(const struct unit *unit, struct node *place);

/* The same, for the place that an address points to. */
struct node *variable_at(const struct unit *unit, struct node *address);
