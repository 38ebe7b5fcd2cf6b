#include "shim/compiler/scopes.h"

#include "shim/compiler/libc.h"
#include "shim/compiler/loops.h"

#define CLOSE "tobj_cc_close_(&" SCOPE_VARIABLE ")"

static bool is_labelled(const struct node *node)
{
	return node->kind == CXCursor_LabelStmt || node->kind == CXCursor_CaseStmt ||
	       node->kind == CXCursor_DefaultStmt;
}

/* A statement that is the whole body of an `if` or a loop must remain one statement. */
static void close_before(struct text *text, struct node *statement)
{
	struct token *first = statement->first;

	/* The empty statement after a label may be only in what libclang read. */
	if (token_follows_pragma(text, first, "#pragma") || token_is(text, first, ":"))
		return;
	if (statement->parent->kind == CXCursor_CompoundStmt) {
		if (token_is(text, first - 1, "; { }"))
			text_wrap(text, first, first, CLOSE "; ", "");
	} else if (statement->kind != CXCursor_DeclStmt &&
		   token_is(text, first - 1, ") : else do")) {
		text_wrap(text, first, first, "if (" CLOSE ", 0) {} else ", "");
	}
}

/* The condition of a server's loop may be where it waits. */
static void close_before_part(struct text *text, struct node *part)
{
	if (part && !part->live && contains_kind(part, CXCursor_CallExpr))
		text_wrap(text, part->first, part->last, "(" CLOSE ", ", ")");
}

/* Closing matters only where time may pass: before a call, a loop, or a round of a loop. */
static void add_closings(struct unit *unit, struct node *statement, bool begins_round)
{
	if (statement->kind == CXCursor_CompoundStmt) {
		each_child(inner, statement)
			add_closings(unit, inner, begins_round && inner->position == 0);
		return;
	}
	if (is_labelled(statement)) {
		add_closings(unit, last_child(statement), begins_round);
		return;
	}
	if (!statement->live && !token_is(&unit->text, statement->first, "__label__") &&
	    (begins_round || is_loop(statement) || contains_kind(statement, CXCursor_CallExpr)))
		close_before(&unit->text, statement);
	if (is_loop(statement)) {
		struct loop_parts parts = parts_of(unit, statement);

		close_before_part(&unit->text, parts.condition);
		close_before_part(&unit->text, parts.step);
		add_closings(unit, parts.body, true);
	}
	if (statement->kind == CXCursor_IfStmt || statement->kind == CXCursor_SwitchStmt)
		for (size_t i = 1; i < statement->children.count; i++)
			add_closings(unit, child_at(statement, i), false);
}

bool add_scope_closings(struct rewriter *rewriter)
{
	struct node *body = last_child(rewriter->function->definition);

	each_node(node, rewriter->unit, body) {
		if (opens_scope(rewriter->unit, rewriter->function, node)) {
			add_closings(rewriter->unit, body, false);
			return true;
		}
	}
	return rewriter->function->calls_setjmp;
}

void add_scope_opening(struct rewriter *rewriter, struct node *node)
{
	if (opens_scope(rewriter->unit, rewriter->function, node))
		wrap(rewriter, node, "(tobj_cc_open_(&" SCOPE_VARIABLE ", %s), @)",
		     site_of(node->first));
	else if (calls(rewriter->unit, node, SETJMP_FUNCTIONS))
		wrap(rewriter, node,
		     "(tobj_mark_ = tobj_cc_mark_(&" SCOPE_VARIABLE "), "
		     "tobj_cc_after_setjmp_(@, &" SCOPE_VARIABLE ", &tobj_mark_))");
}
