#include "shim/compiler/rewrite.h"

#include "shim/compiler/accesses.h"
#include "shim/compiler/arithmetic.h"
#include "shim/compiler/calls.h"
#include "shim/compiler/pinning.h"
#include "shim/compiler/scopes.h"

/*
 * A caller in another file sees from the function's address, in this section, that it has barriers
 * of its own. An inline function gets no such mark, as the linker may choose another definition.
 */
static void mark_as_rewritten(struct rewriter *rewriter)
{
	struct node *definition = rewriter->function->definition;
	bool may_have_another_body =
		clang_Cursor_isFunctionInlined(definition->cursor) &&
		clang_getCursorLinkage(definition->cursor) != CXLinkage_Internal;

	if (rewriter->function->is_public && !may_have_another_body &&
	    !has_attribute(rewriter->unit, definition->cursor, "section __section__"))
		wrap(rewriter, definition, "__attribute__((__section__(\"tierobj_text\"))) @");
}

static void add_prologue(struct rewriter *rewriter, bool has_scope)
{
	struct text *text = &rewriter->unit->text;
	struct node *definition = rewriter->function->definition;
	struct token *brace = last_child(definition)->first;
	autofree char *prologue = NULL;
	size_t size;
	FILE *out = open_memstream(&prologue, &size);

	if (has_scope)
		fputs(" __attribute__((__cleanup__(tobj_cc_close_))) int " SCOPE_VARIABLE " = 0;",
		      out);
	if (rewriter->function->calls_setjmp)
		fputs(" volatile unsigned long tobj_mark_;", out);
	for (unsigned i = 0; i < rewriter->nr_callees; i++)
		fprintf(out, " void *tobj_callee_%u_;", i);
	each_child(parameter, definition) {
		const char *barrier = check_parameter(rewriter, parameter);

		if (barrier)
			fputs(barrier, out);
	}
	fclose(out);
	/* Local labels must be declared first. */
	while (token_is(text, brace + 1, "__label__"))
		while (!token_is(text, ++brace, ";"))
			continue;
	if (size)
		text_wrap(text, brace, brace, "", prologue);
}

static void rewrite_names(struct rewriter *rewriter, struct node *node)
{
	if (node->kind == CXCursor_DeclRefExpr)
		rewrite_library_name(rewriter, node);
	each_child(child, node)
		rewrite_names(rewriter, child);
}

static void rewrite_function(struct rewriter *rewriter)
{
	struct unit *unit = rewriter->unit;
	struct node *definition = rewriter->function->definition;

	rewriter->nr_callees = 0;
	mark_as_rewritten(rewriter);

	bool has_scope = add_scope_closings(rewriter);

	const struct token *atomic_end = definition->first;

	each_node(node, unit, last_child(definition)) {
		/* OpenMP takes only a few forms of statement here. */
		if (token_follows_pragma(&unit->text, node->first, "#pragma omp atomic"))
			atomic_end = MAX(atomic_end, node->last);
		if (node->first <= atomic_end)
			continue;
		/* The order matters, as each edit goes inside those before it. */
		check_value(rewriter, node);
		add_scope_opening(rewriter, node);
		if (node->kind == CXCursor_CallExpr) {
			add_request(rewriter, node);
			remember_callee(rewriter, node);
		}
		check_arithmetic(rewriter, node);
		check_place(rewriter, node);
		if (unit->annotated)
			rewrite_access(rewriter, node);
	}
	add_prologue(rewriter, has_scope);
}

void rewrite_unit(struct unit *unit)
{
	struct rewriter rewriter = { .unit = unit };

	each_child(node, &unit->root) {
		rewriter.function = node->function;
		if (node->function)
			rewrite_function(&rewriter);
		rewrite_names(&rewriter, node);
	}
	vec_free(&rewriter.cleanup_sizes);
}
