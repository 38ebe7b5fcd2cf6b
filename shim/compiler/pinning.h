/* pinning.h - the checks that pin an object when its address or its guide gets out of sight. */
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
