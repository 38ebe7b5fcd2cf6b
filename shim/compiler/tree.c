#include "shim/compiler/tree.h"

struct node *child_at(const struct node *node, size_t index)
{
	return index < node->children.count ? node->children.items[index] : NULL;
}

struct node *last_child(const struct node *node)
{
	return child_at(node, node->children.count - 1);
}

struct node *next_sibling(const struct node *node)
{
	return child_at(node->parent, node->position + 1);
}

struct node *next_in_walk(const struct unit *unit, const struct node *top, struct node *node)
{
	struct node *next = child_at(node, 0);

	for (;;) {
		for (; !next; node = node->parent) {
			if (node == top)
				return NULL;
			next = next_sibling(node);
		}
		if (!is_unevaluated(unit, next))
			return next;
		node = next;
		next = NULL;
	}
}

struct node *ancestor(struct node *node, enum CXCursorKind kind)
{
	do
		node = node->parent;
	while (node && node->kind != kind);
	return node;
}

bool contains_kind(const struct node *node, enum CXCursorKind kind)
{
	each_child(child, node)
		if (contains_kind(child, kind))
			return true;
	return node->kind == kind;
}

bool is_implicit_cast(const struct node *node)
{
	return node->kind == CXCursor_UnexposedExpr && node->children.count == 1 &&
	       child_at(node, 0)->first == node->first && child_at(node, 0)->last == node->last;
}

bool is_cast(const struct node *node)
{
	return is_implicit_cast(node) ||
	       (node->kind == CXCursor_CStyleCastExpr && last_child(node));
}

static bool is_parenthesis(const struct node *node)
{
	return node->kind == CXCursor_ParenExpr && last_child(node);
}

struct node *without_parentheses(struct node *node)
{
	while (is_parenthesis(node))
		node = last_child(node);
	return node;
}

struct node *without_casts(struct node *node)
{
	while (is_parenthesis(node) || is_cast(node))
		node = last_child(node);
	return node;
}

struct node *with_parentheses(struct node *node)
{
	while (is_parenthesis(node->parent))
		node = node->parent;
	return node;
}

struct node *with_casts(struct node *node)
{
	while (is_parenthesis(node->parent) || is_cast(node->parent))
		node = node->parent;
	return node;
}

struct node *without_conversions(struct node *node)
{
	while (is_parenthesis(node) || is_implicit_cast(node))
		node = last_child(node);
	return node;
}

struct node *with_conversions(struct node *node)
{
	while (is_parenthesis(node->parent) || is_implicit_cast(node->parent))
		node = node->parent;
	return node;
}

/* libclang 14 does not say which operator a node is, but its token does. */
bool is_operator(const struct unit *unit, const struct node *node, const char *operators)
{
	const struct node *operand = child_at(node, 0);

	if (!operand)
		return false;
	if (node->kind == CXCursor_UnaryOperator)
		return token_is(&unit->text,
				operand->first == node->first ? node->last : node->first,
				operators);
	return (node->kind == CXCursor_BinaryOperator ||
		node->kind == CXCursor_CompoundAssignOperator) &&
	       node->children.count == 2 && token_is(&unit->text, operand->last + 1, operators);
}

bool is_null(const struct unit *unit, struct node *node)
{
	node = without_casts(node);
	return node->kind == CXCursor_IntegerLiteral &&
	       token_is(&unit->text, node->first, "0 0L 0l 0U 0u 0UL 0ul 0x0");
}

struct node *declaration_of(const struct unit *unit, struct node *reference)
{
	if (reference->declaration)
		return reference->declaration;

	CXCursor declared = clang_getCursorReferenced(reference->cursor);
	CXCursor defined = clang_getCursorDefinition(declared);
	unsigned offset;

	clang_getFileLocation(
		clang_getCursorLocation(clang_Cursor_isNull(defined) ? declared : defined), NULL,
		NULL, NULL, &offset);
	reference->declaration = token_at(&unit->text, offset)->declaration;
	return reference->declaration;
}

struct node *callee_of(struct node *call)
{
	if (call->kind != CXCursor_CallExpr || !call->children.count)
		return NULL;

	struct node *name = without_casts(child_at(call, 0));

	if (name->kind != CXCursor_DeclRefExpr ||
	    clang_getCursorReferenced(name->cursor).kind != CXCursor_FunctionDecl)
		return NULL;
	return name;
}

bool calls(const struct unit *unit, struct node *call, const char *names)
{
	struct node *callee = callee_of(call);

	return callee && token_is(&unit->text, callee->first, names);
}

bool is_automatic(const struct node *declaration)
{
	return declaration->kind == CXCursor_ParmDecl ||
	       (declaration->kind == CXCursor_VarDecl &&
		clang_Cursor_hasVarDeclGlobalStorage(declaration->cursor) == 0);
}

struct node *local_named(const struct unit *unit, struct node *node)
{
	node = without_parentheses(node);

	struct node *declaration =
		node->kind == CXCursor_DeclRefExpr ? declaration_of(unit, node) : NULL;

	return declaration && is_automatic(declaration) ? declaration : NULL;
}

struct node *initialiser_of(const struct node *variable)
{
	if (variable->kind != CXCursor_VarDecl ||
	    clang_Cursor_isNull(clang_Cursor_getVarDeclInitializer(variable->cursor)))
		return NULL;
	return last_child(variable);
}

struct attribute_search {
	const struct unit *unit;
	const char *names;
	bool found;
};

static enum CXChildVisitResult match_attribute(CXCursor cursor, unused_parameter CXCursor parent,
					       void *data)
{
	struct attribute_search *search = data;
	const struct text *text = &search->unit->text;
	unsigned offset;

	if (!clang_isAttribute(cursor.kind))
		return CXChildVisit_Continue;
	clang_getFileLocation(clang_getCursorLocation(cursor), NULL, NULL, NULL, &offset);
	search->found |= offset && token_is(text, token_at(text, offset + 1) - 1, search->names);
	return CXChildVisit_Continue;
}

bool has_attribute(const struct unit *unit, CXCursor declaration, const char *names)
{
	struct attribute_search search = { unit, names, false };

	if (clang_Cursor_hasAttrs(declaration))
		clang_visitChildren(declaration, match_attribute, &search);
	return search.found;
}

bool is_loop(const struct node *node)
{
	return node->kind == CXCursor_ForStmt || node->kind == CXCursor_WhileStmt ||
	       node->kind == CXCursor_DoStmt;
}

bool evaluate(const struct node *node, long long *value)
{
	CXEvalResult result = clang_Cursor_Evaluate(node->cursor);
	bool is_integer = result && clang_EvalResult_getKind(result) == CXEval_Int;

	if (is_integer)
		*value = clang_EvalResult_getAsLongLong(result);
	if (result)
		clang_EvalResult_dispose(result);
	return is_integer;
}

bool name_begins_with(const struct unit *unit, const struct token *name, const char *prefix)
{
	return strncmp(unit->text.bytes + name->offset, prefix, strlen(prefix)) == 0;
}

bool is_unevaluated(const struct unit *unit, const struct node *node)
{
	return node->kind == CXCursor_UnaryExpr || node->kind == CXCursor_StaticAssert ||
	       (node->kind == CXCursor_VarDecl && !is_automatic(node)) ||
	       (node->kind == CXCursor_ParenExpr &&
		token_is(&unit->text, node->first - 1, "typeof __typeof __typeof__"));
}

char *node_text(const struct unit *unit, const struct node *node)
{
	return text_between(&unit->text, node->first, node->last);
}

bool value_is_used(struct node *expression)
{
	return with_parentheses(expression)->parent->kind != CXCursor_CompoundStmt ||
	       with_parentheses(expression)->parent->parent->kind == CXCursor_StmtExpr;
}
