/*
 * tree.h - libclang's syntax tree of a preprocessed file, copied into nodes that know their
 * parents and tokens. It lives until the process ends.
 */
#pragma once

#include <clang-c/Index.h>

#include "shim/compiler/tokens.h"

/* Where a pointer may have come from; see origins.h. */
typedef uint64_t origins;

/* A bit for each of a function's variables that may hold an address which needs its scope. */
typedef uint64_t variable_set;

/* How an address may outlive the function's scope, which decides the barrier that it gets. */
enum escape {
	ESCAPE_NONE,
	ESCAPE_KEPT,
	ESCAPE_RETURNED,
	ESCAPE_PASSED, /* to a function that pins for itself if tierobj-cc has compiled it */
};

struct node {
	CXCursor cursor;
	enum CXCursorKind kind;
	CXType type; /* canonical */
	struct token *first, *last, *name;
	struct node *parent;
	size_t position;	     /* among its parent's children */
	VEC(struct node *) children; /* in the order of the source */

	struct node *declaration; /* that a name refers to, once looked up */

	/* What the passes find out. */
	struct function *function; /* for a definition */
	origins value;		   /* a variable's contents, or the origin that this call is */
	bool is_tracked, is_out_parameter; /* for a variable; see tracking.h */
	bool is_long_lived;		   /* a variable or a read that would keep a scope open */
	variable_set live;		   /* before a statement; for a variable, itself */
	enum escape escape;		   /* of this expression's value */
	unsigned callee_variable;	   /* for a call through a pointer; see pinning.h */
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

/* The node and all under it that can run, each before its children. */
struct node *next_in_walk(const struct unit *unit, const struct node *top, struct node *node);
#define each_node(node, unit, top) \
	for (struct node *node = (top); (node); (node) = next_in_walk(unit, top, node))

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

/* The same for parentheses and implicit casts. */
struct node *without_conversions(struct node *node);
struct node *with_conversions(struct node *node);

/* Whether the node is a unary or binary operator, and one of these. */
bool is_operator(const struct unit *unit, const struct node *node, const char *operators);
bool is_null(const struct unit *unit, struct node *node);

/* The declaration that a name refers to, or a called function's definition if the file has it. */
struct node *declaration_of(const struct unit *unit, struct node *reference);

/* The name that a call goes to, unless it goes through a pointer. */
struct node *callee_of(struct node *call);
bool calls(const struct unit *unit, struct node *call, const char *names);

/* The variable of automatic storage that the expression names; otherwise NULL. */
struct node *local_named(const struct unit *unit, struct node *node);
bool is_automatic(const struct node *declaration);
struct node *initialiser_of(const struct node *variable);

bool has_attribute(const struct unit *unit, CXCursor declaration, const char *names);
bool is_loop(const struct node *node);
/* False unless the expression is an integer constant. */
bool evaluate(const struct node *node, long long *value);

/* Whether the node never runs: it is the operand of sizeof or typeof, or declares a static. */
bool is_unevaluated(const struct unit *unit, const struct node *node);

bool name_begins_with(const struct unit *unit, const struct token *name, const char *prefix);
char *node_text(const struct unit *unit, const struct node *node);

/* False only if the expression is a whole statement in a block. */
bool value_is_used(struct node *expression);
