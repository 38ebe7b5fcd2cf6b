/*
 * flow.h - the escape analysis: where each pointer in a file may come from, and where it goes.
 *
 * The invariant of a rewritten program is this: the address of an object that is not pinned is
 * only ever in the guides that own it, and in the tracked variables and temporaries of a thread
 * that has a scope open. Wherever a value that may be such an address goes anywhere else, it
 * "escapes", and a barrier pins the object at run time (pinning.h). A barrier on a value that turns
 * out to be no object does nothing, so the analysis may overestimate freely.
 *
 * Every file keeps the invariant for its own parameters, so no function needs to know what one in
 * another file does with them.
 *
 * The analysis ignores the order of statements. It adds origins (origins.h) to each variable, and
 * to a summary of each function, until nothing changes. Liveness may then find a variable that
 * would hold a scope open for too long. That variable ceases to be tracked, and the analysis starts
 * again. A last pass marks the escapes.
 */
#pragma once

#include "shim/compiler/tree.h"

/* Fills in the summaries, each variable's value and each expression's escape. */
void flow_analyse(struct unit *unit);
