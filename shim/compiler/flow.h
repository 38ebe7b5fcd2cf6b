/*
 * flow.h - where each pointer in a file may come from, and where it goes.
 *
 * The invariant of a rewritten program is this: the address of an object that is not pinned is
 * only ever in the guides that own it, and in the tracked variables and temporaries of a thread
 * that has a scope open. So wherever a value that may be such an address goes anywhere else, it
 * escapes, and a check at run time pins the object. Every file keeps to that for its own
 * parameters, so no function needs to know what one in another file does with them.
 *
 * A value's origins are a set: a guide, a parameter, or a site, which is a call. A value without
 * any was read from memory, and is pinned if it is an object at all. The order of statements is
 * ignored. Calls within the file are followed through a summary of each function.
 */
#pragma once

#include "shim/compiler/tracking.h"

#define FROM_GUIDE UINT64_C(1)
#define FROM_PARAMETERS UINT64_C(0xfffffe)
#define FROM_SITES (~UINT64_C(0xffffff))
/* Past the last bit origins share it, which only pins more. */
#define LAST_SITE (UINT64_C(1) << 63)

/* Fills in the summaries, each variable's value and each expression's escape. */
void flow_analyse(struct unit *unit);

origins origins_of(const struct unit *unit, struct function *function, struct node *expression);
origins parameter_origin(size_t index);
origins site_origin(struct function *function, struct node *site);

/* What a callee's returned or lent origins mean at this call. */
origins origins_at_call(const struct unit *unit, struct function *function, struct node *call,
			origins in_callee);

/* The origins that hold only inside the function's own scope. */
origins scoped_origins(const struct function *function);

/* Whether the function's callers get such addresses as its result, and need a scope for them. */
bool lends_result(const struct function *function);

/* Whether the call's result may go to a guide, so that what it allocates should be an object. */
bool requests_object(const struct function *function, const struct node *call);

/* Whether evaluating this node, its children aside, gives a value of scoped origin. */
bool opens_scope(const struct unit *unit, const struct function *function, struct node *node);

/* A struct literal whose value is only copied, so that it is no memory of its own. */
bool is_literal_value(const struct unit *unit, struct node *node);
