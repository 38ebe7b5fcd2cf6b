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
	for (size_t i = 0; i < node->parent->children.count; i++)
		if (child_at(node->parent, i) == node)
			return child_at(node->parent, i + 1);
	return NULL;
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

struct node *declaration_of(const struct unit *unit, const struct node *reference)
{
	CXCursor declared = clang_getCursorReferenced(reference->cursor);
	CXCursor defined = clang_getCursorDefinition(declared);
	unsigned offset;

	clang_getFileLocation(
		clang_getCursorLocation(clang_Cursor_isNull(defined) ? declared : defined), NULL,
		NULL, NULL, &offset);
	return token_at(&unit->text, offset)->declaration;
}

struct node *callee_of(struct node *call)
{
	if (call->kind != CXCursor_CallExpr || !call->children.count)
		return NULL;

	struct node *name = without_casts(child_at(call, 0));

	return name->kind == CXCursor_DeclRefExpr &&
			       clang_getCursorReferenced(name->cursor).kind == CXCursor_FunctionDecl
		       ? name
		       : NULL;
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
	return variable->kind == CXCursor_VarDecl &&
			       !clang_Cursor_isNull(
				       clang_Cursor_getVarDeclInitializer(variable->cursor))
		       ? last_child(variable)
		       : NULL;
}

bool is_unevaluated(const struct unit *unit, const struct node *node)
{
	return node->kind == CXCursor_UnaryExpr ||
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
