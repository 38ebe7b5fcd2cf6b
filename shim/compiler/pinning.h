/*
 * pinning.h - the barriers that pin an object when the analysis cannot follow it any further.
 *
 * There are two ways to lose track of an object, and a kind of barrier for each:
 *  - Its address escapes (flow.h). A store barrier compares the value with the range of the heaps,
 *    and pins the object before the value is stored, returned or passed.
 *  - Its guide is read through a type that lacks the annotation. A load barrier tests the word for
 *    a guide's tag, and pins the object, which leaves an ordinary pointer for the load to read.
 *
 * So a pointer that is read from ordinary memory is never the address of an object that can move,
 * and needs neither a scope nor any further barrier. <tierobj/rewritten.h> has the barriers' code.
 */
#pragma once

#include "shim/compiler/edits.h"

/* Around a value that escapes, or that points at guides for code that knows nothing of them. */
void check_value(struct rewriter *rewriter, struct node *node);

/* Around a place that is not annotated here, but may be a guide all the same. */
void check_place(struct rewriter *rewriter, struct node *node);

/* Has a call through a pointer remember its callee, for the checks of its arguments. */
void remember_callee(struct rewriter *rewriter, struct node *call);

/* A statement for the start of the function, if the parameter is not tracked; otherwise NULL. */
char *check_parameter(struct rewriter *rewriter, struct node *parameter);
