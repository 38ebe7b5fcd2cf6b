#include "shim/compiler/scopes.h"

#include "shim/compiler/flow.h"
#include "shim/compiler/libc.h"
#include "shim/compiler/report.h"

#define SCOPE "__attribute__((__cleanup__(tobj_scope_end_))) int tobj_scope_ = (tobj_enter(), 0);"

static bool has_case_of_outer_switch(const struct node *node)
{
	if (node->kind == CXCursor_CaseStmt || node->kind == CXCursor_DefaultStmt)
		return true;
	each_child(child, node)
		if (child->kind != CXCursor_SwitchStmt && has_case_of_outer_switch(child))
			return true;
	return false;
}

/* A jump into a block would pass the opening of its scope by; a computed one out, the closing. */
static bool can_open_scope(const struct node *block)
{
	return block->parent->kind == CXCursor_FunctionDecl ||
	       (block->parent->kind != CXCursor_StmtExpr && !has_case_of_outer_switch(block) &&
		!contains_kind(block, CXCursor_LabelStmt) &&
		!contains_kind(block, CXCursor_IndirectGotoStmt));
}

static void scope_block_around(struct node *node)
{
	struct node *block = node->kind == CXCursor_ParmDecl
				     ? last_child(node->parent)
				     : ancestor(node, CXCursor_CompoundStmt);

	while (block && block->kind == CXCursor_CompoundStmt && !can_open_scope(block))
		block = ancestor(block, CXCursor_CompoundStmt);
	if (block)
		block->has_scope = true;
}

/* A variable's braces and designators, which are no values that could be wrapped. */
static bool is_initialiser_syntax(const struct node *node)
{
	if (node->kind == CXCursor_InitListExpr)
		return node->parent->kind == CXCursor_VarDecl ||
		       is_initialiser_syntax(node->parent);
	return node->kind == CXCursor_UnexposedExpr && node->type.kind == CXType_Void &&
	       node->parent->kind == CXCursor_InitListExpr && is_initialiser_syntax(node->parent);
}

static void scope_statement_around(struct node *node)
{
	struct node *outermost = NULL;

	for (struct node *above = node; above->kind != CXCursor_FunctionDecl; above = above->parent)
		if (clang_isExpression(above->kind) && !is_initialiser_syntax(above))
			outermost = above;

	/* A statement expression would end the life of a literal, and is no lvalue. */
	if (!outermost || outermost->parent->kind == CXCursor_GCCAsmStmt ||
	    contains_kind(outermost, CXCursor_CompoundLiteralExpr) ||
	    (outermost->parent->kind == CXCursor_VarDecl && holds_guides(outermost->parent->type)))
		scope_block_around(outermost ?: node);
	else
		outermost->has_scope = true;
}

static bool carries_address(const struct function *function, const struct node *variable)
{
	return variable->value & movable_origins(function) || variable->is_cas_operand;
}

static bool is_in_statement_expression(struct node *variable)
{
	struct node *block = ancestor(variable, CXCursor_CompoundStmt);

	return block && block->parent->kind == CXCursor_StmtExpr;
}

static bool uses(const struct unit *unit, struct node *node, const struct node *variable)
{
	if (node == variable)
		return initialiser_of(node) && !is_null(unit, initialiser_of(node));
	if (node->kind == CXCursor_DeclRefExpr)
		return local_named(unit, node) == variable;
	each_child(child, node)
		if (uses(unit, child, variable))
			return true;
	return false;
}

static bool assigns_before_use(const struct unit *unit, struct node *block,
			       const struct node *variable)
{
	each_child(statement, block)
		if (uses(unit, statement, variable))
			return is_operator(unit, statement, "=") &&
			       local_named(unit, child_at(statement, 0)) == variable &&
			       !uses(unit, child_at(statement, 1), variable);
	return false;
}

/*
 * Whether every use lies in a block that assigns the variable first, as when it is declared before
 * a loop but starts afresh in each round. If asked to, gives the innermost such blocks a scope.
 */
static bool is_confined(const struct unit *unit, struct node *node, const struct node *variable,
			bool mark)
{
	bool confined = clang_isStatement(node->kind);

	if (!uses(unit, node, variable))
		return true;
	each_child(child, node)
		confined = confined && is_confined(unit, child, variable, false);
	if (confined && mark)
		each_child(child, node)
			is_confined(unit, child, variable, true);
	if (confined)
		return true;

	confined = node->kind == CXCursor_CompoundStmt && can_open_scope(node) &&
		   assigns_before_use(unit, node, variable);
	node->has_scope |= confined && mark;
	return confined;
}

static void scope_variable(const struct unit *unit, struct node *variable)
{
	struct node *block = ancestor(variable, CXCursor_CompoundStmt);

	if (is_in_statement_expression(variable))
		scope_statement_around(variable);
	/* A cleanup function would use the variable after those blocks. */
	else if (!block || has_attribute(unit, variable->cursor, CLEANUP_ATTRIBUTE) ||
		 !is_confined(unit, block, variable, true))
		scope_block_around(variable);
}

static void find_needs(const struct unit *unit, const struct function *function, struct node *node)
{
	if (is_unevaluated(unit, node))
		return;
	if (is_automatic(node) && (node->kind == CXCursor_VarDecl || node->parent->function) &&
	    carries_address(function, node)) {
		scope_variable(unit, node);
	} else if (is_guide(unit, node)) {
		enum use use = use_of(unit, node);

		/* The object must not move before the next statement has made it loose. */
		if (use == USE_TAKE)
			scope_block_around(node);
		else if (use == USE_READ ||
			 (use == USE_STORE && value_is_used(with_parentheses(node)->parent)))
			scope_statement_around(node);
	} else if (atomic_of(unit, node) || (callee_of(node) && call_needs_scope(unit, node))) {
		scope_statement_around(node);
	}
	each_child(child, node)
		find_needs(unit, function, child);
}

static void open_scope(struct unit *unit, struct node *node)
{
	struct token *brace = node->first;

	if (node->kind != CXCursor_CompoundStmt) {
		text_wrap(&unit->text, node->first, node->last, "({ " SCOPE " ", "; })");
		return;
	}
	/* Local labels must be declared first. */
	while (token_is(&unit->text, brace + 1, "__label__"))
		while (!token_is(&unit->text, ++brace, ";"))
			;
	text_wrap(&unit->text, brace, brace, "", " " SCOPE);
}

static void open_scopes(struct unit *unit, struct node *node, bool in_scope)
{
	if (node->has_scope && !in_scope)
		open_scope(unit, node);
	if (in_scope && calls(unit, node, JUMP_OUT))
		report_error(node->first,
			     "return an error, and jump from a caller that uses no managed object",
			     "this jump would leave a scope open");
	each_child(child, node)
		open_scopes(unit, child, in_scope || node->has_scope);
}

void add_scopes(struct unit *unit)
{
	each_child(node, &unit->root) {
		if (node->function) {
			find_needs(unit, node->function, node);
			open_scopes(unit, node, false);
		}
	}
}
