#include "shim/compiler/origins.h"

#include "shim/compiler/libc.h"

#define FIRST_PARAMETER_BIT 1
#define FIRST_SITE_BIT 24

origins parameter_origin(size_t index)
{
	return UINT64_C(1) << MIN(FIRST_PARAMETER_BIT + index, FIRST_SITE_BIT - 1);
}

origins site_origin(struct function *function, struct node *site)
{
	if (!site->value) {
		site->value = UINT64_C(1) << MIN(FIRST_SITE_BIT + function->nr_sites, 63);
		function->nr_sites++;
	}
	return site->value;
}

origins scoped_origins(const struct function *function)
{
	return FROM_GUIDE | (function->published & FROM_SITES);
}

bool lends_result(const struct function *function)
{
	return function->is_annotated || (!function->is_public && !function->runs_long);
}

bool requests_object(const struct function *function, const struct node *call)
{
	return call->kind == CXCursor_CallExpr && call->value & function->published;
}

/* The callee's origins that need a scope of its caller's. */
static origins lent_origins(const struct function *callee)
{
	return scoped_origins(callee) &
	       (callee->lent | (lends_result(callee) ? callee->returned : 0));
}

bool opens_scope(const struct unit *unit, const struct function *function, struct node *node)
{
	if (!unit->annotated)
		return false;
	if (is_guide(unit, node))
		return use_of(unit, node) == USE_READ;
	if (atomic_of(unit, node) || reads_holder(unit, node) || requests_object(function, node))
		return true;

	struct function *callee = function_called(unit, node);

	if (callee)
		return lent_origins(callee);
	return callee_has(unit, node, LENDS_MARKER);
}

static origins of_children(const struct unit *unit, struct function *function, struct node *node,
			   size_t first)
{
	origins all = 0;

	for (size_t i = first; i < node->children.count; i++)
		if (clang_isExpression(child_at(node, i)->kind))
			all |= origins_of(unit, function, child_at(node, i));
	return all;
}

origins origins_at_call(const struct unit *unit, struct function *function, struct node *call,
			origins in_callee)
{
	const struct function *callee = function_called(unit, call);
	origins result = in_callee & lent_origins(callee) ? FROM_GUIDE : 0;

	if (in_callee & ~lent_origins(callee) & ~FROM_PARAMETERS)
		result |= site_origin(function, call);
	/* A variable argument is read at a site, by va_arg(). */
	for (size_t i = 1; i < call->children.count; i++)
		if (in_callee &
		    (parameter_at(callee, i - 1) ? parameter_origin(i - 1) : FROM_SITES))
			result |= origins_of(unit, function, child_at(call, i));
	return result;
}

static origins of_call(const struct unit *unit, struct function *function, struct node *call)
{
	enum callee kind = kind_of_callee(unit, call);

	if (kind == CALLEE_HERE)
		return origins_at_call(unit, function, call, function_called(unit, call)->returned);
	if (calls_library(unit, call, COPYING_FUNCTIONS))
		return 0;
	if (calls_library(unit, call, ALLOCATORS) && !calls(unit, call, REALLOCATORS)) {
		function->allocations |= site_origin(function, call);
		return call->value;
	}

	/* For all we know, the result points into an argument. */
	origins result = of_children(unit, function, call, 1);

	if (callee_has(unit, call, LENDS_MARKER))
		result |= FROM_GUIDE;
	if (kind != CALLEE_BORROWS || calls(unit, call, REALLOCATORS))
		result |= site_origin(function, call);
	return result;
}

/* Whoever has the address of a tracked variable can read it, so both have the same origins. */
static origins of_address(const struct unit *unit, struct function *function, struct node *place)
{
	struct node *variable = variable_under(unit, place), *base = base_of(unit, place);

	if (variable)
		return variable->value;
	if (pointer_under(unit, base))
		return origins_of(unit, function, pointer_under(unit, base));
	return 0;
}

static origins of_contents(const struct unit *unit, struct function *function, struct node *place)
{
	struct node *variable = variable_under(unit, place), *base = base_of(unit, place);

	if (is_guide(unit, place))
		return use_of(unit, place) == USE_IN_PLACE ? 0 : FROM_GUIDE;
	if (!is_lvalue(unit, place))
		return origins_of(unit, function, base);
	return (variable ? variable->value : 0) | (reads_holder(unit, place) ? FROM_GUIDE : 0);
}

bool is_literal_value(const struct unit *unit, struct node *node)
{
	return node->kind == CXCursor_CompoundLiteralExpr && node->type.kind == CXType_Record &&
	       !is_address_taken(unit, node) && !has_member_taken(node);
}

static origins of_operator(const struct unit *unit, struct function *function, struct node *node)
{
	if (is_operator(unit, node, "= ,"))
		return origins_of(unit, function, last_child(node));
	if (is_operator(unit, node, "&"))
		return of_address(unit, function, child_at(node, 0));
	return of_children(unit, function, node, 0);
}

static origins of_last_statement(const struct unit *unit, struct function *function,
				 struct node *block)
{
	struct node *last = last_child(block);

	while (last && last->kind == CXCursor_LabelStmt)
		last = last_child(last);
	return last ? origins_of(unit, function, last) : 0;
}

origins origins_of(const struct unit *unit, struct function *function, struct node *node)
{
	const struct atomic *atomic = atomic_of(unit, node);

	/* A designated initialiser has no type, nor have some lists. */
	if (node->kind == CXCursor_InitListExpr ||
	    (node->parent->kind == CXCursor_InitListExpr && node->type.kind == CXType_Void))
		return of_children(unit, function, node, 0);
	if (!is_data_address(node->type) && !holds_pointers(node->type))
		return 0;
	if (atomic)
		return FROM_GUIDE;
	if (is_atomic_operation(unit, node))
		return 0;
	if (is_array_place(unit, node))
		return of_address(unit, function, node);
	if (is_place(unit, node))
		return of_contents(unit, function, node);
	if (is_cast(node) || node->kind == CXCursor_ParenExpr)
		return origins_of(unit, function, last_child(node));
	if (node->kind == CXCursor_UnexposedExpr &&
	    token_is(&unit->text, node->first, "__builtin_va_arg"))
		return site_origin(function, node) | of_children(unit, function, node, 0);

	switch (node->kind) {
	case CXCursor_UnaryOperator:
	case CXCursor_BinaryOperator:
	case CXCursor_CompoundAssignOperator:
		return of_operator(unit, function, node);
	case CXCursor_ConditionalOperator:
		return of_children(unit, function, node, 1);
	case CXCursor_CallExpr:
		return of_call(unit, function, node);
	case CXCursor_StmtExpr:
		return of_last_statement(unit, function, child_at(node, 0));
	case CXCursor_CompoundLiteralExpr:
		return is_literal_value(unit, node) ? of_children(unit, function, node, 0) : 0;
	default:
		return of_children(unit, function, node, 0);
	}
}
