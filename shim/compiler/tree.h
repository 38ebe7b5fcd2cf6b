/*
 * tree.h - libclang's syntax tree of a preprocessed file, copied into nodes that know their
 * parents and tokens. It lives until the process ends.
 */
#pragma once

#include <clang-c/Index.h>

#include "shim/compiler/tokens.h"

/* Where a pointer may have come from; see flow.h. */
typedef uint64_t origins;

struct node {
	CXCursor cursor;
	enum CXCursorKind kind;
	CXType type; /* canonical */
	struct token *first, *last, *name;
	struct node *parent;
	VEC(struct node *) children; /* in the order of the source */

	/* What the passes find out. */
	origins value; /* a variable's contents, or the origin that this expression is */
	struct function *function; /* for a definition */
	bool initialises_guide;
	bool is_cas_operand; /* a variable that is a compare-and-swap's expected value */
	bool has_scope;
};

struct unit {
	struct text text;
	struct node root;
	bool annotated;
	VEC(struct parse_error {
		struct token *token;
		char *message;
	})
	parse_errors;
};

/* Returns false if libclang gave up altogether. */
bool unit_parse(struct unit *unit, bool for_gcc, const char *const *flags, size_t nr_flags);

#define each_child(child, owner)                                                             \
	for (struct node * child, **child##_at = (owner)->children.items;                    \
	     child##_at && child##_at < (owner)->children.items + (owner)->children.count && \
	     ((child) = *child##_at);                                                        \
	     child##_at++)

/* NULL if there is no such child. */
struct node *child_at(const struct node *node, size_t index);
struct node *last_child(const struct node *node);
struct node *next_sibling(const struct node *node);
struct node *ancestor(struct node *node, enum CXCursorKind kind);
bool contains_kind(const struct node *node, enum CXCursorKind kind);

bool is_implicit_cast(const struct node *node);
bool is_cast(const struct node *node);
struct node *without_parentheses(struct node *node);
struct node *without_casts(struct node *node);

/* The outermost node that is this one with only parentheses, or also casts, around it. */
struct node *with_parentheses(struct node *node);
struct node *with_casts(struct node *node);

/* Whether the node is a unary or binary operator, and one of these. */
bool is_operator(const struct unit *unit, const struct node *node, const char *operators);
bool is_null(const struct unit *unit, struct node *node);

/* The declaration that a name refers to, or a called function's definition if the file has it. */
struct node *declaration_of(const struct unit *unit, const struct node *reference);

/* The name that a call goes to, unless it goes through a pointer. */
struct node *callee_of(struct node *call);
bool calls(const struct unit *unit, struct node *call, const char *names);

/* The variable of automatic storage that the expression names; otherwise NULL. */
struct node *local_named(const struct unit *unit, struct node *node);
bool is_automatic(const struct node *declaration);
struct node *initialiser_of(const struct node *variable);

/* Whether the node is the operand of sizeof or typeof. */
bool is_unevaluated(const struct unit *unit, const struct node *node);

char *node_text(const struct unit *unit, const struct node *node);

/* False only if the expression is a whole statement in a block. */
bool value_is_used(struct node *expression);
