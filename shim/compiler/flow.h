/*
 * flow.h - where each pointer in a file may come from, and where it goes.
 *
 * The answer is a set of origins: a guide, a parameter, or a site, which is an expression that
 * yields a pointer of its own, such as a call to malloc(). The order of statements is ignored.
 * Calls within the file are followed through a summary of each function.
 */
#pragma once

#include "shim/compiler/guides.h"

#define FROM_GUIDE UINT64_C(1)
#define FROM_ELSEWHERE UINT64_C(2) /* or into the middle of an object */
#define FROM_PARAMETERS UINT64_C(0xfffffc)
#define FROM_SITES (~UINT64_C(0xffffff))

struct function {
	struct node *definition;
	bool lends;
	bool is_public;	      /* it has callers that this file does not show */
	bool result_is_owned; /* every caller gives its result to a guide */
	bool is_called, has_other_caller;
	unsigned nr_sites;

	origins allocations; /* the sites that may be made to allocate objects */
	origins published;   /* given to a guide */
	origins escaped;     /* stored where it outlasts the function */
	origins shown;	     /* passed to code that we cannot see */
	origins copied;	     /* its bytes, by memcpy() or the like */
	origins returned;
};

/* Fills in the summaries and each variable's value, and reports addresses that would go stale. */
void flow_analyse(struct unit *unit);

/* The origins that are objects of guides, and so hold only inside a scope. */
origins movable_origins(const struct function *function);

/* Whether the call's result holds only inside a scope of the caller's. */
bool call_needs_scope(const struct unit *unit, struct node *call);

enum conversion {
	CONVERT_NOTHING,
	CONVERT_ALLOCATOR,
	CONVERT_RESULT
};

/* What makes this call yield an object, if it should. */
enum conversion conversion_of(const struct unit *unit, const struct function *caller,
			      struct node *call);

origins origins_of(const struct unit *unit, struct function *function, struct node *expression);
origins parameter_origin(size_t index);
origins site_origin(struct function *function, struct node *site);
struct function *function_called(const struct unit *unit, struct node *call);
bool has_attribute(const struct unit *unit, CXCursor declaration, const char *names);

/* The automatic variable that an lvalue is, or is a part of; otherwise NULL. */
struct node *local_under(const struct unit *unit, struct node *place);
