/* functions.h - the functions that a file defines, and what is known of those that it calls. */
#pragma once

#include "shim/compiler/guides.h"

/* A function's summary. A library's inline function has none, nor has one that was not parsed. */
struct function {
	struct node *definition;
	bool is_public;	   /* it has callers that this file does not show */
	bool is_annotated; /* with TOBJ_LENDS */
	bool calls_setjmp;
	bool is_parallel; /* it has an OpenMP directive */

	/* See loops.h. */
	bool is_entry, runs_once, blocks, runs_long;

	/* See origins.h. */
	unsigned nr_sites;
	origins allocations; /* the sites that are calls to malloc() and the like */
	origins published;   /* those that may reach a guide */
	origins returned;
	origins lent; /* stored in a caller's variable through an out-parameter */

	/* See bytes.h. */
	origins untyped;    /* parameters that are `void *`, or are given such a pointer's value */
	bool casts_holders; /* it turns a pointer to guides into a pointer to integers */
};

void find_functions(struct unit *unit);

#define each_function(name, unit)              \
	each_child(definition_, &(unit)->root) \
		for (struct function *name = definition_->function; (name); (name) = NULL)

size_t parameter_index(const struct node *parameter);
/* NULL if the function has too few. */
struct node *parameter_at(const struct function *function, size_t index);

enum callee {
	CALLEE_HERE,	/* a function of this file's, with a summary */
	CALLEE_BORROWS, /* it is known to keep no argument */
	CALLEE_KEEPS,	/* it may keep one, and has no address that could be checked */
	CALLEE_UNKNOWN, /* its address tells at run time whether tierobj-cc has compiled it */
};

enum callee kind_of_callee(const struct unit *unit, struct node *call);
struct function *function_called(const struct unit *unit, struct node *call);

/* Whether the call goes to one of these functions of the C library, and not to a namesake. */
bool calls_library(const struct unit *unit, struct node *call, const char *names);
bool callee_has(const struct unit *unit, struct node *call, const char *attributes);

/* Whether the prototype says that the argument is for an annotated pointer. */
bool is_annotated_argument(struct node *argument);
