/*
 * bytes.h - code that may read a guide as plain data.
 *
 * A guide's word has tags, and changes when its object moves, so a copy of it is worthless. Before
 * such code runs, the guides that it will read are "exposed": their objects are pinned, which
 * leaves ordinary pointers in those words. A check on every load of a byte would be too slow, so
 * only those through a pointer that has lost its type are checked; see `untyped` in functions.h.
 */
#pragma once

#include "shim/compiler/edits.h"

/* Around an argument that points at memory which the C library or the kernel will read. */
void expose_library_argument(struct rewriter *rewriter, struct node *argument);

/* Whether the place is an integer, but may be a guide or a part of one. */
bool may_be_guide_bytes(struct rewriter *rewriter, struct node *place);

/* Whether the pointer may lead to a struct with guides, although its type does not say so. */
bool is_untyped(const struct rewriter *rewriter, struct node *pointer);
