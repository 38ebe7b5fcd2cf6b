#include "shim/compiler/types.h"

#include <search.h>

#include "shim/c/tierobj/rewritten.h"

bool is_pointer(CXType type)
{
	return type.kind == CXType_Pointer;
}

bool is_array(CXType type)
{
	return type.kind == CXType_ConstantArray || type.kind == CXType_IncompleteArray ||
	       type.kind == CXType_VariableArray;
}

bool is_integer(CXType type)
{
	return (type.kind > CXType_Bool && type.kind <= CXType_Int128) || type.kind == CXType_Enum;
}

bool is_unsigned(CXType type)
{
	return type.kind > CXType_Bool && type.kind <= CXType_UInt128;
}

CXType pointee_of(CXType type)
{
	return is_array(type) ? clang_getArrayElementType(type) : clang_getPointeeType(type);
}

bool is_guide_type(CXType type)
{
	return is_pointer(type) && clang_isRestrictQualifiedType(type);
}

bool is_data_address(CXType type)
{
	enum CXTypeKind pointee = pointee_of(type).kind;

	return (is_pointer(type) || is_array(type)) && pointee != CXType_FunctionProto &&
	       pointee != CXType_FunctionNoProto;
}

bool is_address_as_word(struct node *expression)
{
	for (struct node *node = expression; node != without_casts(node); node = last_child(node))
		if (is_integer(node->type) && clang_Type_getSizeOf(node->type) != WORD_BYTES)
			return false;
	return is_integer(expression->type) && is_data_address(without_casts(expression)->type);
}

/* In a canonical type the elements' qualifiers sit on the array. */
static bool is_guide_or_array_of_them(CXType type)
{
	return (is_pointer(type) || is_array(type)) && clang_isRestrictQualifiedType(type);
}

static CXType innermost_element(CXType type)
{
	while (is_array(type))
		type = pointee_of(type);
	return type;
}

static CXType type_of(CXCursor cursor)
{
	return clang_getCanonicalType(clang_getCursorType(cursor));
}

struct record {
	const void *key;
	bool holds_guides, holds_pointers;
	char *layout;
};

static int compare_records(const void *a, const void *b)
{
	return COMPARE((uintptr_t)((const struct record *)a)->key,
		       (uintptr_t)((const struct record *)b)->key);
}

static enum CXVisitorResult note_field(CXCursor field, void *data)
{
	struct record *record = data;

	record->holds_guides |= holds_guides(type_of(field));
	record->holds_pointers |= holds_pointers(type_of(field));
	return CXVisit_Continue;
}

/* The answers are cached, because a large struct is asked about at each of its many uses. */
static struct record *record_of(CXType type)
{
	static void *known;
	struct record wanted = { .key = type.data[0] };
	struct record **found = tfind(&wanted, &known, compare_records);

	if (found)
		return *found;
	clang_Type_visitFields(type, note_field, &wanted);
	found = tsearch(xmemdup(&wanted, sizeof(wanted)), &known, compare_records);
	if (!found)
		abort();
	return *found;
}

bool holds_guides(CXType type)
{
	CXType element = innermost_element(type);

	return is_guide_or_array_of_them(type) ||
	       (element.kind == CXType_Record && record_of(element)->holds_guides);
}

bool holds_pointers(CXType type)
{
	CXType element = innermost_element(type);

	return is_data_address(element) ||
	       (element.kind == CXType_Record && record_of(element)->holds_pointers);
}

bool points_to_guide(CXType type)
{
	if (is_array(type))
		return is_guide_or_array_of_them(type);
	return is_pointer(type) && is_guide_or_array_of_them(pointee_of(type));
}

bool points_to_holder(CXType type)
{
	if (is_array(type))
		return holds_guides(type);
	return is_pointer(type) && holds_guides(pointee_of(type));
}

bool involves_guides(const struct node *node)
{
	if (holds_guides(node->type) || points_to_holder(node->type))
		return true;
	each_child(child, node)
		if (involves_guides(child))
			return true;
	return false;
}

struct layout_cursor {
	char *letters;
	long long offset;
	bool in_union; /* where a guide cannot be told from the other members */
	bool *is_packed;
};

/* Write a letter into the layout for each pointer that a value of this type has at the cursor. */
static void mark_pointers(CXType type, struct layout_cursor at);

static enum CXVisitorResult mark_field(CXCursor field, void *data)
{
	struct layout_cursor at = *(struct layout_cursor *)data;

	at.offset += clang_Cursor_getOffsetOfField(field) / 8;
	mark_pointers(type_of(field), at);
	return CXVisit_Continue;
}

static void mark_pointers(CXType type, struct layout_cursor at)
{
	CXType element = innermost_element(type);
	long long step = clang_Type_getSizeOf(element);
	long long end = at.offset + clang_Type_getSizeOf(type);
	bool is_guide = is_guide_or_array_of_them(type) && !at.in_union;

	if (!holds_pointers(type) || step <= 0)
		return;
	at.in_union |= clang_getTypeDeclaration(element).kind == CXCursor_UnionDecl;
	for (; at.offset < end; at.offset += step) {
		if (element.kind == CXType_Record)
			clang_Type_visitFields(element, mark_field, &at);
		else if (at.offset % WORD_BYTES)
			*at.is_packed = true;
		else
			at.letters[at.offset / WORD_BYTES] =
				is_guide ? TOBJ_LAYOUT_GUIDE_ : TOBJ_LAYOUT_POINTER_;
	}
}

const char *layout_of(CXType type)
{
	static const char guide[] = { TOBJ_LAYOUT_GUIDE_, 0 },
			  pointer[] = { TOBJ_LAYOUT_POINTER_, 0 };
	CXType element = innermost_element(type);

	if (element.kind != CXType_Record)
		return is_guide_or_array_of_them(type) ? guide : pointer;

	struct record *record = record_of(element);
	size_t nr_words = MAX(clang_Type_getSizeOf(element), 0) / WORD_BYTES;
	bool is_packed = clang_Type_getAlignOf(element) < WORD_BYTES;

	if (!record->layout) {
		record->layout = memset(xcalloc(nr_words + 1, 1), TOBJ_LAYOUT_DATA_, nr_words);
		mark_pointers(element,
			      (struct layout_cursor){ record->layout, .is_packed = &is_packed });
		if (is_packed)
			*record->layout = '\0';
	}
	return record->layout;
}
