#include "shim/compiler/functions.h"

#include "shim/compiler/libc.h"

static bool is_definition(const struct node *node)
{
	return node->kind == CXCursor_FunctionDecl && last_child(node) &&
	       last_child(node)->kind == CXCursor_CompoundStmt;
}

/*
 * libclang drops a statement that it cannot parse. It also drops, without an error, one that uses
 * a declaration that it could not parse, which shows as a name beside `->` that no node covers.
 */
static bool is_partly_parsed(const struct unit *unit, const struct node *definition)
{
	const struct text *text = &unit->text;

	vec_each(error, &unit->parse_errors)
		if (definition->first <= error->token && error->token <= definition->last)
			return true;
	for (const struct token *token = last_child(definition)->first;
	     unit->parse_errors.count && token < definition->last; token++)
		if (!token->parsed && token_is_name(text, token) &&
		    (token_is(text, token + 1, "->") || token_is(text, token - 1, "->")))
			return true;
	return false;
}

static struct function *describe(const struct unit *unit, struct node *definition)
{
	struct function *function = xnew(struct function);

	function->definition = definition;
	function->is_annotated = has_attribute(unit, definition->cursor, LENDS_MARKER);
	function->is_public = clang_getCursorLinkage(definition->cursor) != CXLinkage_Internal;
	each_node(node, unit, definition)
		function->calls_setjmp |= calls(unit, node, SETJMP_FUNCTIONS);
	for (const struct token *token = definition->name; token < definition->last; token++)
		function->is_parallel |= token_follows_pragma(&unit->text, token, "#pragma omp");
	return function;
}

/* A function is public if it is named other than in a call that we analyse, as in a table. */
static void find_other_callers(const struct unit *unit, struct node *node, bool is_seen)
{
	struct node *named = node->kind == CXCursor_DeclRefExpr ? declaration_of(unit, node) : NULL;

	if (named && named->function && (!is_seen || callee_of(with_casts(node)->parent) != node))
		named->function->is_public = true;
	each_child(child, node)
		find_other_callers(unit, child, is_seen);
}

void find_functions(struct unit *unit)
{
	bool misses_calls = false;

	each_child(node, &unit->root) {
		misses_calls |= has_attribute(unit, node->cursor, "alias __alias__");
		if (!is_definition(node) ||
		    (node->name->in_library && !(unit->annotated && involves_guides(node))))
			continue;
		if (is_partly_parsed(unit, node))
			misses_calls = true;
		else
			node->function = describe(unit, node);
	}
	each_child(node, &unit->root)
		if (node->function || !node->name->in_library)
			find_other_callers(unit, node, node->function);
	each_function(function, unit)
		function->is_public |= misses_calls;
}

size_t parameter_index(const struct node *parameter)
{
	int index = clang_Cursor_getNumArguments(parameter->parent->cursor);

	while (--index > 0 &&
	       !clang_equalCursors(parameter->cursor,
				   clang_Cursor_getArgument(parameter->parent->cursor, index)))
		continue;
	return MAX(index, 0);
}

struct node *parameter_at(const struct function *function, size_t index)
{
	CXCursor wanted = clang_Cursor_getArgument(function->definition->cursor, index);

	each_child(parameter, function->definition)
		if (clang_equalCursors(parameter->cursor, wanted))
			return parameter;
	return NULL;
}

static struct node *declaration_called(const struct unit *unit, struct node *call)
{
	return callee_of(call) ? declaration_of(unit, callee_of(call)) : NULL;
}

struct function *function_called(const struct unit *unit, struct node *call)
{
	struct node *declaration = declaration_called(unit, call);

	return declaration ? declaration->function : NULL;
}

bool calls_library(const struct unit *unit, struct node *call, const char *names)
{
	struct node *declaration = declaration_called(unit, call);

	if (!calls(unit, call, names))
		return false;
	if (!declaration || declaration->name->in_library)
		return true;
	/* Old code declares the allocator for itself. */
	return !is_definition(declaration) && calls(unit, call, "free " ALLOCATORS);
}

bool callee_has(const struct unit *unit, struct node *call, const char *attributes)
{
	struct node *callee = callee_of(call);

	return callee && has_attribute(unit, clang_getCursorReferenced(callee->cursor), attributes);
}

static bool is_intrinsic(const struct unit *unit, struct node *call)
{
	static const char *const prefixes[] = { "__builtin_", "_mm", "tobj_" };

	for (size_t i = 0; callee_of(call) && i < ARRAY_SIZE(prefixes); i++)
		if (name_begins_with(unit, callee_of(call)->first, prefixes[i]))
			return true;
	return false;
}

enum callee kind_of_callee(const struct unit *unit, struct node *call)
{
	struct node *declaration = declaration_called(unit, call);

	if (declaration && declaration->function)
		return CALLEE_HERE;
	if (is_intrinsic(unit, call) ||
	    callee_has(unit, call, BORROWS_MARKER " pure __pure__ const __const__") ||
	    calls_library(unit, call, ALLOCATORS " " OUT_ALLOCATORS " " COPYING_FUNCTIONS) ||
	    calls_library(unit, call, BORROWING_FUNCTIONS " " PARSING_FUNCTIONS))
		return CALLEE_BORROWS;
	if (callee_of(call) && (!declaration || is_definition(declaration)))
		return CALLEE_KEEPS;
	return CALLEE_UNKNOWN;
}

bool is_annotated_argument(struct node *argument)
{
	struct node *callee = callee_of(argument->parent);

	if (!callee)
		return false;

	CXCursor parameter = clang_Cursor_getArgument(clang_getCursorReferenced(callee->cursor),
						      argument->position - 1);

	return is_guide_type(clang_getCanonicalType(clang_getCursorType(parameter)));
}
