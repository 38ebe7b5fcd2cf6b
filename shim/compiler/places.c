#include "shim/compiler/places.h"

static bool is_unary(const struct unit *unit, const struct node *node, const char *operators)
{
	return node->kind == CXCursor_UnaryOperator && is_operator(unit, node, operators);
}

bool is_place(const struct unit *unit, struct node *node)
{
	if (node->kind == CXCursor_DeclRefExpr) {
		enum CXCursorKind kind = clang_getCursorReferenced(node->cursor).kind;

		return kind == CXCursor_VarDecl || kind == CXCursor_ParmDecl;
	}
	return (node->kind == CXCursor_MemberRefExpr && node->children.count) ||
	       node->kind == CXCursor_ArraySubscriptExpr || is_unary(unit, node, "*");
}

bool is_array_place(const struct unit *unit, struct node *node)
{
	if (!is_array(node->type))
		return false;
	if (node->kind == CXCursor_DeclRefExpr)
		return clang_getCursorReferenced(node->cursor).kind == CXCursor_VarDecl;
	return is_place(unit, node) || node->kind == CXCursor_CompoundLiteralExpr;
}

struct node *pointer_under(const struct unit *unit, struct node *place)
{
	if (!is_place(unit, place))
		return NULL;
	each_child(operand, place)
		if (is_pointer(operand->type) || is_array(operand->type))
			return operand;
	return NULL;
}

struct node *base_of(const struct unit *unit, struct node *place)
{
	place = without_parentheses(place);

	struct node *pointer = pointer_under(unit, place);

	if (pointer && is_array_place(unit, without_conversions(pointer)))
		return base_of(unit, without_conversions(pointer));
	if (!pointer && is_place(unit, place) && place->children.count)
		return base_of(unit, child_at(place, 0));
	return place;
}

bool is_lvalue(const struct unit *unit, struct node *place)
{
	struct node *base = base_of(unit, place);

	return is_place(unit, base) || base->kind == CXCursor_CompoundLiteralExpr;
}

struct node *place_at(const struct unit *unit, struct node *address)
{
	address = without_casts(address);
	if (is_unary(unit, address, "&"))
		return without_parentheses(child_at(address, 0));
	return is_array_place(unit, address) ? address : NULL;
}

bool is_address_taken(const struct unit *unit, struct node *place)
{
	return is_unary(unit, with_parentheses(place)->parent, "&");
}

bool is_assigned(const struct unit *unit, struct node *place)
{
	place = with_parentheses(place);
	return place->position == 0 && is_operator(unit, place->parent, "=");
}

bool has_member_taken(struct node *place)
{
	return place->type.kind == CXType_Record &&
	       with_parentheses(place)->parent->kind == CXCursor_MemberRefExpr;
}

CXType union_of_member(const struct node *node)
{
	if (node->kind != CXCursor_MemberRefExpr)
		return (CXType){ CXType_Invalid };

	CXCursor record = clang_getCursorSemanticParent(clang_getCursorReferenced(node->cursor));

	while (record.kind == CXCursor_StructDecl && clang_Cursor_isAnonymousRecordDecl(record))
		record = clang_getCursorSemanticParent(record);
	if (record.kind != CXCursor_UnionDecl)
		return (CXType){ CXType_Invalid };
	return clang_getCanonicalType(clang_getCursorType(record));
}
