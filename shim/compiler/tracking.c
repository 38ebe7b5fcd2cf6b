#include "shim/compiler/tracking.h"

#include "shim/compiler/libc.h"

static struct node *out_parameter_named(const struct unit *unit, struct node *pointer)
{
	struct node *variable = local_named(unit, without_conversions(pointer));

	return variable && variable->is_out_parameter ? variable : NULL;
}

struct node *variable_under(const struct unit *unit, struct node *place)
{
	struct node *base = base_of(unit, place), *variable = local_named(unit, base);

	if (variable)
		return variable->is_tracked ? variable : NULL;
	return pointer_under(unit, base) ? out_parameter_named(unit, pointer_under(unit, base))
					 : NULL;
}

struct node *variable_at(const struct unit *unit, struct node *address)
{
	struct node *place = place_at(unit, address);

	return place ? variable_under(unit, place)
		     : out_parameter_named(unit, without_casts(address));
}

/* Ignores qualifiers. Through a different type, the callee could read a pointer as an integer. */
static bool points_to_the_same(CXType a, CXType b)
{
	a = pointee_of(a);
	b = pointee_of(b);
	return (is_pointer(a) && is_pointer(b)) ||
	       (a.kind == CXType_Record &&
		clang_equalCursors(clang_getTypeDeclaration(a), clang_getTypeDeclaration(b)));
}

/* Whether the address goes to a callee whose every use of it the flow analysis follows. */
static bool is_lent(const struct unit *unit, struct node *address)
{
	struct node *argument = with_casts(address), *call = argument->parent;

	if (atomic_of(unit, call))
		return argument != atomic_operand(call, 0);
	if (call->kind != CXCursor_CallExpr || argument->position == 0)
		return false;
	if (calls_library(unit, call, "memset " OUT_ALLOCATORS))
		return argument->position == 1;
	if (calls_library(unit, call, PARSING_FUNCTIONS))
		return is_pointer(pointee_of(address->type));

	struct function *callee = function_called(unit, call);
	struct node *parameter = callee ? parameter_at(callee, argument->position - 1) : NULL;

	return parameter && parameter->is_out_parameter &&
	       points_to_the_same(address->type, parameter->type);
}

static bool is_use_trackable(const struct unit *unit, struct node *place);

static bool is_address_use_trackable(const struct unit *unit, struct node *address)
{
	struct node *operand = with_conversions(address);

	if (pointer_under(unit, operand->parent) == operand)
		return is_use_trackable(unit, operand->parent);
	return is_null_test(unit, address) || is_lent(unit, address);
}

static bool is_use_trackable(const struct unit *unit, struct node *place)
{
	struct node *user = with_parentheses(place)->parent;

	if (union_of_member(place).kind != CXType_Invalid || user->kind == CXCursor_GCCAsmStmt)
		return false;
	if (is_address_taken(unit, place))
		return is_address_use_trackable(unit, user);
	if (is_array_place(unit, place))
		return is_address_use_trackable(unit, place);
	return !has_member_taken(place) || is_use_trackable(unit, user);
}

/* These two return whether anything has ceased to be tracked. */

static bool check_name(const struct unit *unit, struct node *name)
{
	struct node *variable = local_named(unit, name);

	if (variable && variable->is_out_parameter && !is_address_use_trackable(unit, name))
		variable->is_out_parameter = false;
	else if (variable && variable->is_tracked && !is_use_trackable(unit, name))
		variable->is_tracked = false;
	else
		return false;
	return true;
}

static bool check_call(const struct unit *unit, struct node *call)
{
	struct function *callee = function_called(unit, call);
	bool changed = false;

	for (size_t i = 1; callee && i < call->children.count; i++) {
		struct node *parameter = parameter_at(callee, i - 1), *argument = child_at(call, i);

		if (parameter && parameter->is_out_parameter && !is_null(unit, argument) &&
		    !variable_at(unit, argument)) {
			parameter->is_out_parameter = false;
			changed = true;
		}
	}
	return changed;
}

static void presume_tracked(const struct unit *unit, const struct function *function,
			    struct node *variable)
{
	bool is_parameter = variable->kind == CXCursor_ParmDecl;
	struct node *initialiser = initialiser_of(variable);
	/* libclang also shows typeof() an array parameter as an array. */
	bool is_misread = is_array(variable->type) && initialiser &&
			  initialiser->kind != CXCursor_InitListExpr;
	/* A holder that starts as a copy of another is not meant to own its objects. */
	bool is_copy = initialiser && variable->type.kind == CXType_Record &&
		       is_place(unit, without_conversions(initialiser));

	variable->is_tracked = !variable->is_long_lived && !is_misread &&
			       (is_copy || !can_declare_holder(unit, variable)) &&
			       !has_attribute(unit, variable->cursor, CLEANUP_ATTRIBUTE);
	variable->is_out_parameter = is_parameter && variable->is_tracked && !function->is_public &&
				     !function->runs_long && is_data_address(variable->type) &&
				     holds_pointers(pointee_of(variable->type)) &&
				     !points_to_holder(variable->type);
}

void track_variables(struct unit *unit)
{
	each_function(function, unit)
		each_node(node, unit, function->definition)
			if (is_automatic(node))
				presume_tracked(unit, function, node);
	for (bool changed = true; changed;) {
		changed = false;
		each_function(function, unit) {
			each_node(node, unit, last_child(function->definition)) {
				if (node->kind == CXCursor_DeclRefExpr)
					changed |= check_name(unit, node);
				else if (node->kind == CXCursor_CallExpr)
					changed |= check_call(unit, node);
			}
		}
	}
}
