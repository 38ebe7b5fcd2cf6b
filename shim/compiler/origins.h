/*
 * origins.h - where the value of an expression may have come from.
 *
 * A value's origins are a set of bits: one for "read from a guide", one for each parameter, and one
 * for each "site", which is a call or va_arg() in the function. A value without any origin was read
 * from ordinary memory, so if it is an object at all, it was pinned when it was stored there. These
 * functions use what flow.c has found so far, which only ever grows.
 */
#pragma once

#include "shim/compiler/tracking.h"

/* Parameters and sites beyond the last bit of their range share it, which only pins more. */
#define FROM_GUIDE UINT64_C(1)
#define FROM_PARAMETERS UINT64_C(0xfffffe)
#define FROM_SITES (~UINT64_C(0xffffff))
#define LAST_SITE (UINT64_C(1) << 63)

origins origins_of(const struct unit *unit, struct function *function, struct node *expression);
origins parameter_origin(size_t index);
origins site_origin(struct function *function, struct node *site);

/* What a callee's returned or lent origins mean at this call. */
origins origins_at_call(const struct unit *unit, struct function *function, struct node *call,
			origins in_callee);

/* The origins whose addresses are valid only while the function's own scope is open. */
origins scoped_origins(const struct function *function);

/* Whether the function's callers get such addresses as its result, and need a scope for them. */
bool lends_result(const struct function *function);

/* Whether the call's result may go to a guide, so that what it allocates should be an object. */
bool requests_object(const struct function *function, const struct node *call);

/* Whether evaluating this node, its children aside, gives a value of scoped origin. */
bool opens_scope(const struct unit *unit, const struct function *function, struct node *node);

/* A struct literal whose value is only copied, so that it is no memory of its own. */
bool is_literal_value(const struct unit *unit, struct node *node);
