#include "shim/compiler/guides.h"

#include "shim/compiler/libc.h"

/*
 * A larger struct is assigned in place, by detaching and attaching its guides. A smaller one goes
 * through a temporary, which needs no allocation but takes that much stack.
 */
#define LARGE_HOLDER_BYTES 1024

/* A tracked variable is only a value, whose pointers are ordinary ones whatever their type. */
static bool is_in_memory(const struct unit *unit, struct node *node)
{
	if (!is_place(unit, node) || !is_lvalue(unit, node))
		return false;

	struct node *variable = local_named(unit, base_of(unit, node));

	return !variable || !variable->is_tracked;
}

bool is_guide(const struct unit *unit, struct node *node)
{
	if (!is_guide_type(node->type) || !is_in_memory(unit, node))
		return false;

	struct node *base = base_of(unit, node);

	if (base->kind != CXCursor_DeclRefExpr)
		return true;

	CXCursor variable = clang_getCursorReferenced(base->cursor);

	/* Nothing would forget a thread's variable when the thread ends. */
	return (base != node || variable.kind == CXCursor_VarDecl) &&
	       clang_getCursorTLSKind(variable) == CXTLS_None;
}

struct node *assigned_guide(const struct unit *unit, struct node *node)
{
	struct node *target =
		is_operator(unit, node, "=") ? without_parentheses(child_at(node, 0)) : NULL;

	return target && is_guide(unit, target) ? target : NULL;
}

static bool is_condition(const struct unit *unit, const struct node *node)
{
	const struct node *parent = node->parent;

	switch (parent->kind) {
	case CXCursor_IfStmt:
	case CXCursor_WhileStmt:
	case CXCursor_ConditionalOperator:
		return child_at(parent, 0) == node;
	case CXCursor_DoStmt:
		return last_child(parent) == node;
	default:
		return is_operator(unit, parent, "! && ||");
	}
}

bool is_null_test(const struct unit *unit, struct node *value)
{
	value = with_conversions(value);
	return is_condition(unit, value) ||
	       (is_operator(unit, value->parent, "== !=") &&
		is_null(unit, child_at(value->parent, !value->position)));
}

enum use use_of(const struct unit *unit, struct node *guide)
{
	struct node *parent = with_parentheses(guide)->parent;
	struct node *receiver = with_conversions(guide)->parent;

	if (is_address_taken(unit, guide))
		return USE_ADDRESS;
	if (is_assigned(unit, guide))
		return USE_STORE;
	if (guide->is_long_lived || is_operator(unit, parent, "++ -- += -=") ||
	    parent->kind == CXCursor_GCCAsmStmt)
		return USE_IN_PLACE;
	if (assigned_guide(unit, receiver) && !value_is_used(receiver))
		return USE_COPY;
	return is_null_test(unit, guide) ? USE_NULL_TEST : USE_READ;
}

static bool is_holder(const struct unit *unit, struct node *node)
{
	return node->type.kind == CXType_Record && holds_guides(node->type) &&
	       is_in_memory(unit, without_conversions(node));
}

bool assigns_holder(const struct unit *unit, struct node *node)
{
	return node->type.kind == CXType_Record && is_operator(unit, node, "=") &&
	       is_holder(unit, child_at(node, 0));
}

bool copies_holder(const struct unit *unit, struct node *node)
{
	return assigns_holder(unit, node) && is_holder(unit, last_child(node)) &&
	       !value_is_used(node) && clang_Type_getSizeOf(node->type) > LARGE_HOLDER_BYTES;
}

bool reads_holder(const struct unit *unit, struct node *node)
{
	return is_holder(unit, node) && is_place(unit, node) && !is_address_taken(unit, node) &&
	       !is_assigned(unit, node) && !has_member_taken(node) &&
	       !copies_holder(unit, with_conversions(node)->parent);
}

/* clang does not let a jump pass a variable that has a cleanup. */
static bool may_be_jumped_past(const struct unit *unit, struct node *variable)
{
	struct node *block = variable->parent->parent;
	bool goto_comes_first = false;

	each_node(node, unit, ancestor(variable, CXCursor_FunctionDecl))
		if (node->kind == CXCursor_GotoStmt || node->kind == CXCursor_IndirectGotoStmt)
			goto_comes_first |=
				node->first < variable->first || node->first > block->last;
	return block->parent->kind == CXCursor_SwitchStmt ||
	       (goto_comes_first && contains_kind(block, CXCursor_LabelStmt));
}

bool is_declared_holder(const struct unit *unit, struct node *variable)
{
	return !variable->is_tracked && can_declare_holder(unit, variable);
}

bool can_declare_holder(const struct unit *unit, struct node *variable)
{
	if (variable->kind != CXCursor_VarDecl || !is_automatic(variable) ||
	    !holds_guides(variable->type) || variable->parent->kind != CXCursor_DeclStmt)
		return false;
	for (const struct token *token = variable->parent->first; token < variable->name; token++)
		if (token_is(&unit->text, token, "__auto_type"))
			return false;
	return clang_Type_getSizeOf(variable->type) > 0 &&
	       variable->type.kind != CXType_VariableArray &&
	       !has_attribute(unit, variable->cursor, CLEANUP_ATTRIBUTE) &&
	       !may_be_jumped_past(unit, variable);
}

static const struct atomic atomics[] = {
	{ "__atomic_load_n __c11_atomic_load", "tobj_cc_get_", 1, .gives_pointer = true },
	{ "__atomic_store_n __c11_atomic_store __c11_atomic_init", "(void)tobj_cc_swap_", 2,
	  .object = 1 },
	{ "__atomic_exchange_n __c11_atomic_exchange __sync_lock_test_and_set", "tobj_cc_swap_", 2,
	  .object = 1, .gives_pointer = true },
	{ "__atomic_compare_exchange_n __c11_atomic_compare_exchange_strong "
	  "__c11_atomic_compare_exchange_weak",
	  "tobj_cc_compare_swap_", 3, .object = 2, .result = 1 },
	{ "__atomic_load", "tobj_cc_get_at_", 2, .result = 1 },
	{ "__atomic_store", "tobj_cc_store_at_", 2, .object = 1 },
	{ "__atomic_exchange", "tobj_cc_swap_at_", 3, .object = 1, .result = 2 },
	{ "__atomic_compare_exchange", "tobj_cc_compare_swap_at_", 3, .object = 2, .result = 1 },
	{ "__sync_bool_compare_and_swap", "tobj_cc_sync_bool_", 3, .object = 2 },
	{ "__sync_val_compare_and_swap", "tobj_cc_sync_value_", 3, .object = 2,
	  .gives_pointer = true },
};

struct node *atomic_operand(struct node *node, unsigned index)
{
	return child_at(node, index + (node->kind == CXCursor_CallExpr));
}

bool is_atomic_operation(const struct unit *unit, struct node *node)
{
	return (node->kind == CXCursor_CallExpr || node->kind == CXCursor_UnexposedExpr) &&
	       node->children.count && !is_implicit_cast(node) &&
	       (name_begins_with(unit, node->first, "__atomic_") ||
		name_begins_with(unit, node->first, "__c11_atomic_") ||
		name_begins_with(unit, node->first, "__sync_")) &&
	       token_closing(&unit->text, node->first + 1) == node->last;
}

const struct atomic *atomic_of(const struct unit *unit, struct node *node)
{
	if (!unit->annotated || !is_atomic_operation(unit, node) || !atomic_operand(node, 0) ||
	    !points_to_guide(without_conversions(atomic_operand(node, 0))->type))
		return NULL;
	for (size_t i = 0; i < ARRAY_SIZE(atomics); i++)
		if (token_is(&unit->text, node->first, atomics[i].names) &&
		    atomic_operand(node, atomics[i].nr_operands - 1))
			return &atomics[i];
	return NULL;
}
