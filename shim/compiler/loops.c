#include "shim/compiler/loops.h"

#include "shim/compiler/libc.h"

/*
 * A loop that counts to no more than this is taken to end soon. Higher leaves more scopes open for
 * long; lower pins more of the objects that are used across a loop.
 */
#define MAX_SHORT_LOOP_ROUNDS 1000

struct loop_parts parts_of(const struct unit *unit, struct node *loop)
{
	if (loop->kind == CXCursor_DoStmt)
		return (struct loop_parts){ .body = child_at(loop, 0),
					    .condition = last_child(loop) };

	struct loop_parts parts = { .body = last_child(loop) };

	each_child(part, loop) {
		if (part == parts.body)
			break;
		if (loop->kind == CXCursor_ForStmt && token_is(&unit->text, part->first - 1, "("))
			parts.start = part;
		else if (loop->kind == CXCursor_ForStmt &&
			 token_is(&unit->text, part->last + 1, ")"))
			parts.step = part;
		else
			parts.condition = part;
	}
	return parts;
}

bool may_block(const struct unit *unit, struct node *top)
{
	each_node(node, unit, top)
		if (calls_library(unit, node, BLOCKING_FUNCTIONS) ||
		    (function_called(unit, node) && function_called(unit, node)->blocks))
			return true;
	return false;
}

static bool ends_soon(const struct unit *unit, struct node *condition)
{
	long long bound;

	condition = without_conversions(condition);
	if (evaluate(condition, &bound))
		return !bound;
	return is_operator(unit, condition, "< <=") && evaluate(last_child(condition), &bound) &&
	       bound <= MAX_SHORT_LOOP_ROUNDS;
}

static bool calls_own_code(const struct unit *unit, struct node *loop)
{
	each_node(node, unit, loop)
		if (node->kind == CXCursor_CallExpr && kind_of_callee(unit, node) != CALLEE_BORROWS)
			return true;
	return false;
}

static bool has_exit(const struct node *loop)
{
	return contains_kind(loop, CXCursor_ReturnStmt) || contains_kind(loop, CXCursor_BreakStmt);
}

bool is_open_ended(const struct unit *unit, const struct function *function, struct node *loop)
{
	struct node *condition = parts_of(unit, loop).condition;
	struct node *last = last_child(parts_of(unit, loop).body);
	bool tests_local = false, walks_memory = false;

	if (condition && ends_soon(unit, condition))
		return false;
	/* A loop whose body ends in a jump out only tries again, as after EINTR. */
	if (last && (last->kind == CXCursor_ReturnStmt || last->kind == CXCursor_BreakStmt))
		return false;
	each_node(node, unit, condition) {
		struct node *variable = local_named(unit, node);

		tests_local |= variable != NULL;
		walks_memory |= variable && is_data_address(variable->type);
	}
	if (may_block(unit, loop))
		return function->runs_once || (!tests_local && !has_exit(loop));
	return function->is_entry && !walks_memory && calls_own_code(unit, loop);
}

bool returns_late(const struct unit *unit, const struct function *function, struct node *call)
{
	struct function *callee = function_called(unit, call);

	if (callee)
		return callee->runs_long;
	return function->runs_once && calls_library(unit, call, WAITING_FUNCTIONS);
}

static void find_entries(const struct unit *unit, struct function *function)
{
	function->is_entry |= token_is(&unit->text, function->definition->name, "main");
	each_node(node, unit, function->definition) {
		struct node *named =
			node->kind == CXCursor_DeclRefExpr ? declaration_of(unit, node) : NULL;

		if (named && named->function &&
		    calls(unit, with_casts(node)->parent, THREAD_STARTERS))
			named->function->is_entry = true;
	}
}

static bool is_in_loop(const struct node *node)
{
	for (; node; node = node->parent)
		if (is_loop(node))
			return true;
	return false;
}

/* These two return whether a flag has changed. */

static bool propagate_repetition(const struct unit *unit, struct function *function)
{
	bool changed = !function->blocks && may_block(unit, function->definition);

	function->blocks |= changed;
	each_node(node, unit, function->definition) {
		struct function *callee = function_called(unit, node);

		if (callee && callee->runs_once && (!function->runs_once || is_in_loop(node))) {
			callee->runs_once = false;
			changed = true;
		}
	}
	return changed;
}

static bool propagate_long_running(const struct unit *unit, struct function *function)
{
	if (function->runs_long)
		return false;
	each_node(node, unit, function->definition) {
		if (is_loop(node))
			function->runs_long |= is_open_ended(unit, function, node);
		else
			function->runs_long |= returns_late(unit, function, node);
	}
	return function->runs_long;
}

static void repeat(struct unit *unit, bool (*propagate)(const struct unit *, struct function *))
{
	for (bool changed = true; changed;) {
		changed = false;
		each_function(function, unit)
			changed |= propagate(unit, function);
	}
}

void find_long_runners(struct unit *unit)
{
	/* Without annotations nothing in the file opens a scope. */
	if (!unit->annotated)
		return;
	each_function(function, unit)
		find_entries(unit, function);
	each_function(function, unit)
		function->runs_once = function->is_entry || !function->is_public;
	repeat(unit, propagate_repetition);
	repeat(unit, propagate_long_running);
}
