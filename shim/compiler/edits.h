/*
 * edits.h - what the parts that rewrite a function share.
 *
 * An edit puts text before and after a node's tokens. Where two edits cover the same tokens, the
 * earlier one ends up outside. Nodes are visited before their children, so edits nest as they do.
 */
#pragma once

#include "shim/compiler/origins.h"

#define SCOPE_VARIABLE "tobj_scope_"

struct rewriter {
	struct unit *unit;
	struct function *function;
	VEC(long long) cleanup_sizes; /* for which the file has a cleanup function */
	unsigned nr_holders;
	unsigned nr_callees; /* variables of this function's that remember whom a call goes to */
};

/* Put text around a node. In the form, @ stands for the node. */
printf_like(3, 4) void wrap(struct rewriter *rewriter, struct node *node, const char *form, ...);

/* These strings are left for exit() to free. */

/* The type of an expression's value, which has no qualifiers, and that of a place, which has. */
const char *value_type(const struct rewriter *rewriter, const struct node *node);
const char *place_type(const struct rewriter *rewriter, const struct node *node);

/* A string literal that names the file and line. */
const char *site_of(const struct token *token);
