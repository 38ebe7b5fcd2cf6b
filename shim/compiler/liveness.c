#include "shim/compiler/liveness.h"

#include "shim/compiler/libc.h"
#include "shim/compiler/loops.h"
#include "shim/compiler/origins.h"

/* Any further variables share this bit, so an assignment to one does not end it. */
#define LAST_VARIABLE (UINT64_C(1) << 63)

typedef VEC(struct node *) node_list;

struct analysis {
	const struct unit *unit;
	const struct function *function;
	node_list variables, labels;
	variable_set long_lived;
	bool changed;
};

/* What is live where each kind of jump lands. */
struct jumps {
	variable_set on_break, on_continue, *at_cases;
};

static variable_set variable_named(const struct analysis *analysis, struct node *node)
{
	struct node *variable = local_named(analysis->unit, node);

	return variable ? variable->live : 0;
}

/* What is live at the labels of this name, or at all labels if it is NULL. */
static variable_set live_at_labels(const struct analysis *analysis, const struct token *name)
{
	variable_set live = 0;

	vec_each(label, &analysis->labels)
		if (!name || tokens_equal(&analysis->unit->text, (*label)->first, name))
			live |= (*label)->live;
	return live;
}

/* For a node whose order of evaluation we do not follow, such as a statement expression. */
static variable_set needed_by(struct analysis *analysis, struct node *top, variable_set after,
			      const struct jumps *jumps)
{
	variable_set live = after, declared = 0;
	bool returns_soon = true;

	each_node(node, analysis->unit, top) {
		if (node->kind == CXCursor_DeclRefExpr)
			live |= variable_named(analysis, node);
		else if (node->kind == CXCursor_VarDecl)
			declared |= node->live & ~LAST_VARIABLE;
		else if (node->kind == CXCursor_CallExpr)
			/* A jump back to setjmp() finds the scope closed. */
			returns_soon &= !returns_late(analysis->unit, analysis->function, node) &&
					!calls(analysis->unit, node, SETJMP_FUNCTIONS);
		else if (node->kind == CXCursor_BreakStmt || node->kind == CXCursor_ContinueStmt)
			live |= jumps->on_break | jumps->on_continue;
		else if (node->kind == CXCursor_GotoStmt || node->kind == CXCursor_GCCAsmStmt ||
			 node->kind == CXCursor_IndirectGotoStmt)
			live |= live_at_labels(analysis, NULL);
	}
	if (!returns_soon)
		analysis->long_lived |= live;
	return live & ~declared;
}

/* An assignment ends the variable's earlier value only where it is sure to be evaluated. */
static variable_set before_expression(struct analysis *analysis, struct node *node,
				      variable_set after, const struct jumps *jumps)
{
	const struct unit *unit = analysis->unit;

	if (!node)
		return after;
	node = without_casts(node);

	struct node *first = child_at(node, 0), *second = child_at(node, 1);

	if (is_operator(unit, node, "=") && local_named(unit, first))
		return before_expression(
			analysis, second,
			after & ~(variable_named(analysis, first) & ~LAST_VARIABLE), jumps);
	if (is_operator(unit, node, ","))
		return before_expression(analysis, first,
					 before_expression(analysis, second, after, jumps), jumps);
	if (is_operator(unit, node, "&& ||"))
		return before_expression(analysis, first,
					 after | before_expression(analysis, second, after, jumps),
					 jumps);
	if (is_operator(unit, node, "!") ||
	    (is_operator(unit, node, "== !=") && is_null(unit, second)))
		return before_expression(analysis, first, after, jumps);
	return needed_by(analysis, node, after, jumps);
}

static variable_set before_statement(struct analysis *analysis, struct node *statement,
				     variable_set after, const struct jumps *jumps);

static variable_set assigned_in(const struct analysis *analysis, struct node *top)
{
	variable_set assigned = 0;

	each_node(node, analysis->unit, top)
		if (is_operator(analysis->unit, node, "="))
			assigned |= variable_named(analysis, child_at(node, 0));
	return assigned;
}

static variable_set before_loop(struct analysis *analysis, struct node *loop, variable_set after,
				const struct jumps *outer)
{
	struct loop_parts parts = parts_of(analysis->unit, loop);
	variable_set at_test =
		before_expression(analysis, parts.condition, after | parts.body->live, outer);
	struct jumps jumps = { after, before_expression(analysis, parts.step, at_test, outer),
			       outer->at_cases };
	variable_set at_body = before_statement(analysis, parts.body, jumps.on_continue, &jumps);

	if (parts.condition)
		parts.condition->live = at_test;
	if (parts.step)
		parts.step->live = jumps.on_continue;
	if (at_test && is_open_ended(analysis->unit, analysis->function, loop)) {
		variable_set long_lived = at_test;

		/* A cursor of a loop that never waits would pin every object that it passes. */
		if (!may_block(analysis->unit, loop))
			long_lived &= ~assigned_in(analysis, loop);
		analysis->long_lived |= long_lived;
	}
	if (loop->kind == CXCursor_DoStmt)
		return at_body;
	return parts.start ? before_statement(analysis, parts.start, at_test, outer) : at_test;
}

static variable_set before_branch(struct analysis *analysis, struct node *branch,
				  variable_set after, const struct jumps *outer)
{
	bool is_switch = branch->kind == CXCursor_SwitchStmt;
	variable_set live = is_switch || branch->children.count < 3 ? after : 0;
	struct jumps jumps =
		is_switch ? (struct jumps){ after, outer->on_continue, &live } : *outer;

	for (size_t i = 1; i < branch->children.count; i++) {
		variable_set in_arm =
			before_statement(analysis, child_at(branch, i), after, &jumps);

		live |= in_arm;
	}
	return before_expression(analysis, child_at(branch, 0), live, outer);
}

static variable_set find_before(struct analysis *analysis, struct node *node, variable_set after,
				const struct jumps *jumps)
{
	switch (node->kind) {
	case CXCursor_CompoundStmt:
		for (size_t i = node->children.count; i--;)
			after = before_statement(analysis, child_at(node, i), after, jumps);
		return after;
	case CXCursor_IfStmt:
	case CXCursor_SwitchStmt:
		return before_branch(analysis, node, after, jumps);
	case CXCursor_ForStmt:
	case CXCursor_WhileStmt:
	case CXCursor_DoStmt:
		return before_loop(analysis, node, after, jumps);
	case CXCursor_CaseStmt:
	case CXCursor_DefaultStmt:
		after = before_statement(analysis, last_child(node), after, jumps);
		*jumps->at_cases |= after;
		return after;
	case CXCursor_LabelStmt:
		return before_statement(analysis, last_child(node), after, jumps);
	case CXCursor_GotoStmt:
		return live_at_labels(analysis, node->last);
	case CXCursor_BreakStmt:
		return jumps->on_break;
	case CXCursor_ContinueStmt:
		return jumps->on_continue;
	case CXCursor_ReturnStmt:
		return needed_by(analysis, node, 0, jumps);
	case CXCursor_UnexposedStmt:
		/* A statement with attributes, which may hold labels. */
		for (size_t i = node->children.count; i--;)
			after |= before_statement(analysis, child_at(node, i), after, jumps);
		return after;
	default:
		return before_expression(analysis, node, after, jumps);
	}
}

static variable_set before_statement(struct analysis *analysis, struct node *statement,
				     variable_set after, const struct jumps *jumps)
{
	if (!statement)
		return after;

	variable_set live = find_before(analysis, statement, after, jumps);

	analysis->changed |= (live & ~statement->live) != 0;
	statement->live |= live;
	return statement->live;
}

static void number_variables(struct analysis *analysis)
{
	each_node(node, analysis->unit, analysis->function->definition) {
		node->live = 0;
		if (node->kind == CXCursor_LabelStmt)
			vec_push(&analysis->labels, node);
		if (!is_automatic(node) || node->is_out_parameter ||
		    !(node->value & scoped_origins(analysis->function)))
			continue;
		node->live = UINT64_C(1) << MIN(analysis->variables.count, 63);
		vec_push(&analysis->variables, node);
	}
}

static bool analyse(const struct unit *unit, const struct function *function)
{
	struct analysis analysis = { .unit = unit, .function = function };
	variable_set outside_any_switch = 0;
	struct jumps jumps = { .at_cases = &outside_any_switch };

	number_variables(&analysis);
	for (analysis.changed = analysis.variables.count; analysis.changed;) {
		analysis.changed = false;
		before_statement(&analysis, last_child(function->definition), 0, &jumps);
	}
	vec_each(variable, &analysis.variables)
		(*variable)->is_long_lived = (*variable)->live & analysis.long_lived;
	vec_free(&analysis.variables);
	vec_free(&analysis.labels);
	return analysis.long_lived;
}

bool find_liveness(struct unit *unit)
{
	bool found = false;

	each_function(function, unit)
		found |= analyse(unit, function);
	return found;
}
