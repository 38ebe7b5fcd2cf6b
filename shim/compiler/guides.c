#include "shim/compiler/guides.h"

#define MAX_LISTED_GUIDES 256

bool is_pointer(CXType type)
{
	return type.kind == CXType_Pointer;
}

bool is_array(CXType type)
{
	return type.kind == CXType_ConstantArray || type.kind == CXType_IncompleteArray ||
	       type.kind == CXType_VariableArray;
}

CXType pointee_of(CXType type)
{
	return is_array(type) ? clang_getArrayElementType(type) : clang_getPointeeType(type);
}

bool is_guide_type(CXType type)
{
	return is_pointer(type) && clang_isRestrictQualifiedType(type);
}

/* In a canonical type the elements' qualifiers sit on the array. */
static bool is_guide_array(CXType type)
{
	return is_array(type) && clang_isRestrictQualifiedType(type);
}

static CXType type_of(CXCursor cursor)
{
	return clang_getCanonicalType(clang_getCursorType(cursor));
}

typedef VEC(CXCursor) field_list;

static enum CXVisitorResult add_field(CXCursor field, void *fields)
{
	vec_push((field_list *)fields, field);
	return CXVisit_Continue;
}

static field_list fields_of(CXType record)
{
	field_list fields = { 0 };

	if (record.kind == CXType_Record)
		clang_Type_visitFields(record, add_field, &fields);
	return fields;
}

bool holds_guides(CXType type)
{
	if (is_guide_type(type) || is_guide_array(type))
		return true;
	if (is_array(type))
		return holds_guides(pointee_of(type));

	autovec field_list fields = fields_of(type);

	vec_each(field, &fields)
		if (holds_guides(type_of(*field)))
			return true;
	return false;
}

bool points_to_holder(CXType type)
{
	return is_array(type) ? holds_guides(type)
			      : is_pointer(type) && holds_guides(pointee_of(type));
}

bool list_guides(CXType type, size_t base, offset_list *offsets)
{
	if (is_guide_type(type) || is_guide_array(type)) {
		for (long long offset = 0;
		     offset < clang_Type_getSizeOf(type) && offsets->count <= MAX_LISTED_GUIDES;
		     offset += sizeof(void *))
			vec_push(offsets, base + offset);
	} else if (is_array(type) && holds_guides(type)) {
		for (long long i = 0; i < clang_getArraySize(type); i++)
			if (!list_guides(pointee_of(type),
					 base + i * clang_Type_getSizeOf(pointee_of(type)),
					 offsets))
				return false;
	} else {
		autovec field_list fields = fields_of(type);

		vec_each(field, &fields)
			list_guides(type_of(*field),
				    base + clang_Cursor_getOffsetOfField(*field) / 8, offsets);
	}
	return offsets->count <= MAX_LISTED_GUIDES;
}

bool is_guide(const struct unit *unit, struct node *node)
{
	if (!is_guide_type(node->type))
		return false;
	if (node->kind == CXCursor_DeclRefExpr)
		return clang_getCursorReferenced(node->cursor).kind == CXCursor_VarDecl;
	return node->kind == CXCursor_MemberRefExpr || node->kind == CXCursor_ArraySubscriptExpr ||
	       (node->kind == CXCursor_UnaryOperator && is_operator(unit, node, "*"));
}

struct node *assigned_guide(const struct unit *unit, struct node *node)
{
	struct node *target =
		is_operator(unit, node, "=") ? without_parentheses(child_at(node, 0)) : NULL;

	return target && is_guide(unit, target) ? target : NULL;
}

static bool is_condition(const struct unit *unit, const struct node *node)
{
	const struct node *parent = node->parent;

	switch (parent->kind) {
	case CXCursor_IfStmt:
	case CXCursor_WhileStmt:
	case CXCursor_ConditionalOperator:
		return child_at(parent, 0) == node;
	case CXCursor_DoStmt:
		return last_child(parent) == node;
	default:
		return is_operator(unit, parent, "! && ||");
	}
}

static bool is_null_test(const struct unit *unit, struct node *read)
{
	struct node *parent = read->parent;

	return is_condition(unit, read) ||
	       (is_operator(unit, parent, "== !=") &&
		is_null(unit, child_at(parent, child_at(parent, 0) == read)));
}

/* Whether both name the same place whenever nothing happens in between. */
static bool same_place(const struct unit *unit, const struct node *a, const struct node *b)
{
	if (a->last - a->first != b->last - b->first || contains_kind(a, CXCursor_CallExpr))
		return false;
	for (ptrdiff_t i = 0; i <= a->last - a->first; i++)
		if (!tokens_equal(&unit->text, a->first + i, b->first + i) ||
		    token_is(&unit->text, a->first + i, "++ -- = += -="))
			return false;
	return true;
}

static bool mentions(const struct unit *unit, const struct node *node, const struct token *name)
{
	for (const struct token *token = node->first; token <= node->last; token++)
		if (tokens_equal(&unit->text, token, name) &&
		    !token_is(&unit->text, token - 1, "-> ."))
			return true;
	return false;
}

static bool frees_holder(const struct unit *unit, struct node *statement, struct node *guide)
{
	return calls(unit, statement, "free") && child_at(statement, 1) &&
	       guide->kind == CXCursor_MemberRefExpr &&
	       same_place(unit, without_casts(child_at(statement, 1)),
			  without_casts(child_at(guide, 0)));
}

static bool is_plain_value(const struct unit *unit, struct node *node)
{
	return is_null(unit, node) ||
	       (local_named(unit, without_casts(node)) && !is_guide(unit, without_casts(node)));
}

/* `x = guide; guide = ...;` leaves x the only pointer to the object. */
static enum use use_of_read(const struct unit *unit, struct node *guide)
{
	struct node *read = with_casts(guide), *receiver = read->parent, *statement;
	const struct token *name;

	if (receiver->kind == CXCursor_VarDecl && last_child(receiver->parent) == receiver) {
		statement = receiver->parent;
		name = receiver->name;
	} else if (is_operator(unit, receiver, "=")) {
		statement = receiver;
		name = child_at(receiver, 0)->last;
	} else {
		return USE_READ;
	}

	struct node *next = next_sibling(statement);
	bool to_guide = assigned_guide(unit, receiver);

	if (statement->parent->kind != CXCursor_CompoundStmt || !next ||
	    (!to_guide && mentions(unit, guide, name) && !token_is(&unit->text, name, "] )")))
		return USE_READ;
	if (frees_holder(unit, next, guide))
		return to_guide ? USE_TRANSFER : USE_TAKE;
	if (!assigned_guide(unit, next) || !same_place(unit, assigned_guide(unit, next), guide))
		return USE_READ;
	return to_guide && is_plain_value(unit, child_at(next, 1)) ? USE_TRANSFER : USE_TAKE;
}

enum use use_of(const struct unit *unit, struct node *guide)
{
	struct node *place = with_parentheses(guide), *parent = place->parent;

	if (parent->kind == CXCursor_UnaryOperator && is_operator(unit, parent, "&"))
		return USE_ADDRESS;
	if (is_operator(unit, parent, "=") && child_at(parent, 0) == place)
		return USE_STORE;
	if (is_operator(unit, parent, "++ -- += -="))
		return USE_ARITHMETIC;
	if (parent->kind == CXCursor_GCCAsmStmt)
		return USE_ASSEMBLY;

	while (is_implicit_cast(place->parent))
		place = with_parentheses(place->parent);
	return is_null_test(unit, place) ? USE_NULL_TEST : use_of_read(unit, guide);
}

static const struct atomic atomics[] = {
	{ "__atomic_load_n __c11_atomic_load", "tobj_cc_get_", 1, .gives_pointer = true },
	{ "__atomic_store_n __c11_atomic_store __c11_atomic_init", "(void)tobj_cc_store_", 2,
	  .object = 1 },
	{ "__atomic_exchange_n __c11_atomic_exchange __sync_lock_test_and_set", "tobj_cc_exchange_",
	  2, .object = 1, .gives_pointer = true, .exchanges = true },
	{ "__atomic_compare_exchange_n __c11_atomic_compare_exchange_strong "
	  "__c11_atomic_compare_exchange_weak",
	  "tobj_cc_cas_", 3, .object = 2, .expected = 1, .expected_by_address = true },
	{ "__atomic_load", "tobj_cc_get_at_", 2, .result = 1 },
	{ "__atomic_store", "tobj_cc_store_at_", 2, .object = 1, .object_by_address = true },
	{ "__atomic_exchange", "tobj_cc_exchange_at_", 3, .object = 1, .result = 2,
	  .object_by_address = true, .exchanges = true },
	{ "__atomic_compare_exchange", "tobj_cc_cas_at_", 3, .object = 2, .expected = 1,
	  .object_by_address = true, .expected_by_address = true },
	{ "__sync_bool_compare_and_swap", "tobj_cc_cas_bool_", 3, .object = 2, .expected = 1 },
	{ "__sync_val_compare_and_swap", "tobj_cc_cas_value_", 3, .object = 2, .expected = 1,
	  .gives_pointer = true },
};

struct node *atomic_operand(struct node *node, unsigned index)
{
	return child_at(node, index + (node->kind == CXCursor_CallExpr));
}

const struct atomic *atomic_of(const struct unit *unit, struct node *node)
{
	static const struct atomic unsupported = { .names = "" };
	const char *name = unit->text.bytes + node->first->offset;

	if ((node->kind != CXCursor_CallExpr && node->kind != CXCursor_UnexposedExpr) ||
	    is_implicit_cast(node) ||
	    (strncmp(name, "__atomic_", 9) != 0 && strncmp(name, "__c11_atomic_", 13) != 0 &&
	     strncmp(name, "__sync_", 7) != 0))
		return NULL;

	struct node *address = atomic_operand(node, 0);

	while (address && is_implicit_cast(address) && !is_guide_type(pointee_of(address->type)))
		address = last_child(address);
	if (!address ||
	    !(is_guide_type(pointee_of(address->type)) || is_guide_array(address->type)))
		return NULL;
	for (size_t i = 0; i < ARRAY_SIZE(atomics); i++)
		if (token_is(&unit->text, node->first, atomics[i].names) &&
		    atomic_operand(node, atomics[i].nr_operands - 1))
			return &atomics[i];
	return &unsupported;
}

static bool is_designated(const struct unit *unit, const struct node *element)
{
	return element->kind == CXCursor_UnexposedExpr && element->children.count > 1 &&
	       token_is(&unit->text, element->first, ". [");
}

/* Gives the designated type, and moves *position on past a designated field of this struct. */
static CXType follow_designators(const struct node *element, CXType type, const field_list *fields,
				 size_t *position)
{
	each_child(designator, element) {
		if (designator == last_child(element))
			break;
		if (designator->kind == CXCursor_MemberRef)
			type = designator->type;
		else if (is_array(type) && !is_guide_array(type))
			type = pointee_of(type);
	}

	CXCursor named = clang_getCursorReferenced(child_at(element, 0)->cursor);

	*position = SIZE_MAX;
	for (size_t i = 0; i < fields->count && element->children.count == 2; i++)
		if (clang_equalCursors(fields->items[i], named))
			*position = i + 1;
	return type;
}

static bool is_padding(CXCursor field)
{
	CXString name = clang_getCursorSpelling(field);
	bool unnamed = !*clang_getCString(name);

	clang_disposeString(name);
	return unnamed && clang_Cursor_isBitField(field);
}

static struct node *match_list(const struct unit *unit, struct node *list, CXType type)
{
	autovec field_list fields = fields_of(type);
	size_t position = 0;

	each_child(element, list) {
		CXType target = is_array(type) && !is_guide_array(type) ? pointee_of(type) : type;
		struct node *value = element, *unclear;

		while (position < fields.count && is_padding(fields.items[position]))
			position++;
		if (is_designated(unit, element)) {
			target = follow_designators(element, type, &fields, &position);
			value = last_child(element);
		} else if (position < fields.count) {
			target = type_of(fields.items[position++]);
		} else if (fields.count) {
			return element;
		}
		if ((unclear = match_initialiser(unit, value, target)))
			return unclear;

		/* With braces left out, the elements that follow are not the fields that follow. */
		bool indexed = value != element && token_is(&unit->text, value->first - 2, "]");
		bool is_one_guide = is_guide_array(target) && (is_guide_array(type) || indexed);
		bool has_parts =
			target.kind == CXType_Record || (is_array(target) && !is_one_guide);

		if (has_parts && value->kind != CXCursor_InitListExpr && !is_array(value->type) &&
		    value->type.kind != CXType_Record &&
		    (next_sibling(element) || !is_null(unit, value)))
			return element;
	}
	return NULL;
}

struct node *match_initialiser(const struct unit *unit, struct node *initialiser, CXType type)
{
	if (!holds_guides(type))
		return NULL;
	if (initialiser->kind == CXCursor_InitListExpr)
		return match_list(unit, initialiser, type);
	initialiser->initialises_guide = is_guide_type(type) || is_guide_array(type);
	return NULL;
}

bool sets_a_guide(const struct unit *unit, struct node *initialiser)
{
	if (initialiser->initialises_guide)
		return !is_null(unit, initialiser);
	each_child(child, initialiser)
		if (sets_a_guide(unit, child))
			return true;
	return false;
}
