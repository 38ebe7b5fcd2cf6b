#include "shim/compiler/check.h"

#include "shim/compiler/flow.h"
#include "shim/compiler/libc.h"
#include "shim/compiler/report.h"

#define HAND_OVER "hand over each pointer with `to = from; from = NULL;`"

static CXType innermost_element(CXType type)
{
	while (is_array(type))
		type = pointee_of(type);
	return type;
}

static void check_pointee(const struct node *declaration)
{
	CXType pointee = pointee_of(innermost_element(declaration->type));

	if (!clang_isRestrictQualifiedType(declaration->type))
		return;
	if (pointee.kind == CXType_FunctionProto || pointee.kind == CXType_FunctionNoProto)
		report_error(declaration->name, "remove the annotation",
			     "a function cannot be managed");
	else if (holds_guides(pointee))
		report_error(
			declaration->name,
			"annotate only the innermost pointers, such as those to keys and values",
			"a managed object would itself hold annotated pointers, which cannot move");
}

static void check_field(const struct node *field)
{
	if (field->parent->kind == CXCursor_UnionDecl)
		report_error(
			field->name, "move it out of the union",
			"an annotated pointer in a union could be read or overwritten as another "
			"member");
	else if (clang_Cursor_getOffsetOfField(field->cursor) % 64 > 0 ||
		 clang_Type_getAlignOf(field->parent->type) % 8 > 0)
		report_error(field->name, "do not pack the struct",
			     "an annotated pointer must be aligned to 8 bytes");
}

static void check_variable(const struct unit *unit, const struct node *variable)
{
	autovec offset_list offsets = { 0 };

	if (clang_getCursorTLSKind(variable->cursor) != CXTLS_None)
		report_error(variable->name, "keep it in a struct on the heap",
			     "an annotated pointer cannot be thread-local");
	else if (!is_automatic(variable))
		return;
	else if (has_attribute(unit, variable->cursor, CLEANUP_ATTRIBUTE))
		report_error(variable->name, "put the attribute on a pointer to it",
			     "a variable with annotated pointers cannot have its own cleanup");
	else if (clang_Type_getSizeOf(variable->type) < 0)
		report_error(variable->name, "allocate the array with calloc",
			     "a variable-length array cannot hold annotated pointers");
	else if (initialiser_of(variable) && sets_a_guide(unit, initialiser_of(variable)) &&
		 !list_guides(variable->type, 0, &offsets))
		report_error(variable->name, "initialise it with { 0 }, and then assign",
			     "too many annotated pointers to initialise at once");
}

static void check_declaration(const struct unit *unit, const struct node *declaration)
{
	if (!holds_guides(declaration->type))
		return;
	check_pointee(declaration);
	if (declaration->kind == CXCursor_FieldDecl)
		check_field(declaration);
	else if (declaration->kind == CXCursor_VarDecl)
		check_variable(unit, declaration);
	else if (declaration->kind == CXCursor_ParmDecl && declaration->type.kind == CXType_Record)
		report_error(declaration->name, "pass a pointer to it",
			     "a struct that holds annotated pointers is passed by value");
}

static bool is_assigned(const struct unit *unit, struct node *value)
{
	return is_operator(unit, value->parent, "=") && last_child(value->parent) == value;
}

/* A literal has no cleanup, so it must be copied straight to something that has. */
static void check_literal(const struct unit *unit, struct node *literal)
{
	struct node *value = with_casts(literal);
	enum CXCursorKind receiver = value->parent->kind;
	autovec offset_list offsets = { 0 };
	bool copied = value != with_parentheses(literal) && !is_array(literal->type);
	bool kept = is_assigned(unit, value) || receiver == CXCursor_VarDecl;

	if (!ancestor(literal, CXCursor_FunctionDecl))
		return;
	if (!copied ||
	    (sets_a_guide(unit, literal) && !(kept && list_guides(literal->type, 0, &offsets))))
		report_error(literal->first, "declare a variable, and assign its pointers",
			     "this compound literal holds annotated pointers");
}

static void check_copy(const struct node *cast)
{
	struct node *source = without_parentheses(last_child(cast));

	if (source->kind != CXCursor_CompoundLiteralExpr)
		report_error(cast->first, "copy the other fields, and " HAND_OVER,
			     "copying a struct that holds annotated pointers gives each object two "
			     "owners");
}

/* How many stars lead to a guide; 0 if they lead to none. */
static unsigned guide_depth(CXType type)
{
	if (is_array(type) && clang_isRestrictQualifiedType(type))
		return 1;
	if (!is_pointer(type) && !is_array(type))
		return 0;

	CXType pointee = pointee_of(type);

	if (clang_isRestrictQualifiedType(pointee))
		return 1;
	return guide_depth(pointee) ? guide_depth(pointee) + 1 : 0;
}

static bool is_harmless_conversion(const struct unit *unit, struct node *cast)
{
	struct node *user = with_casts(cast)->parent;
	CXType from = last_child(cast)->type;

	if (atomic_of(unit, user))
		return true;
	if (guide_depth(cast->type))
		return !is_pointer(from) || pointee_of(from).kind == CXType_Void;
	/* Calls that copy bytes get a more exact error. */
	return !is_pointer(cast->type) || is_operator(unit, user, "== != < > <= >=") ||
	       calls(unit, user, "free memset munmap __builtin_prefetch " COPY_BYTES);
}

static void check_conversion(const struct unit *unit, struct node *cast)
{
	if (guide_depth(cast->type) != guide_depth(last_child(cast)->type) &&
	    !is_harmless_conversion(unit, cast))
		report_error(cast->first,
			     "write TOBJ_MANAGED in both types, as in `T *TOBJ_MANAGED *`, or go "
			     "through an ordinary pointer variable and assign that",
			     "the address of an annotated pointer and that of an ordinary one are "
			     "mixed up");
}

static void check_use(const struct unit *unit, struct node *guide)
{
	enum use use = use_of(unit, guide);

	if (use == USE_ARITHMETIC)
		report_error(guide->first, "keep an offset beside it, or advance a local copy",
			     "arithmetic on an annotated pointer, which must stay at its object's "
			     "start");
	else if (use == USE_ASSEMBLY)
		report_error(guide->first, "go through an ordinary pointer variable",
			     "an annotated pointer is an operand of inline assembly");
}

static void check_parameter_address(const struct unit *unit, struct node *name)
{
	struct node *parent = with_parentheses(name)->parent;

	if (parent->kind == CXCursor_UnaryOperator && is_operator(unit, parent, "&"))
		report_error(name->first, "assign it to an annotated variable first",
			     "a parameter is an ordinary pointer even if annotated, so its address "
			     "is not that of an annotated one");
}

/* `a->value = p; b->value = p;`. Where branches hide this, the runtime pins the object. */
static void check_second_store(const struct unit *unit, struct node *store)
{
	struct node *variable = local_named(unit, without_casts(child_at(store, 1)));
	struct node *next =
		store->parent->kind == CXCursor_CompoundStmt ? next_sibling(store) : NULL;

	for (; variable && next && is_operator(unit, next, "="); next = next_sibling(next)) {
		struct node *value = child_at(next, 1);

		if (local_named(unit, child_at(next, 0)) ||
		    (assigned_guide(unit, next) && is_null(unit, value)))
			break;
		if (assigned_guide(unit, next) &&
		    local_named(unit, without_casts(value)) == variable)
			report_error(next->first, "give each its own copy of the object",
				     "two owners: this object was just given to another annotated "
				     "pointer");
	}
}

static void check_node(const struct unit *unit, struct node *node)
{
	const struct atomic *atomic = atomic_of(unit, node);

	if (is_unevaluated(unit, node))
		return;
	if (node->kind == CXCursor_FieldDecl || node->kind == CXCursor_VarDecl ||
	    node->kind == CXCursor_ParmDecl)
		check_declaration(unit, node);
	else if (is_guide(unit, node))
		check_use(unit, node);
	else if (node->kind == CXCursor_DeclRefExpr && is_guide_type(node->type))
		check_parameter_address(unit, node);
	else if (atomic && !atomic->helper)
		report_error(node->first,
			     "only loads, stores, exchanges and compare-and-swap are possible",
			     "atomic arithmetic on an annotated pointer");
	else if (node->kind == CXCursor_CompoundLiteralExpr && holds_guides(node->type))
		check_literal(unit, node);
	else if (is_implicit_cast(node) && node->type.kind == CXType_Record &&
		 holds_guides(node->type))
		check_copy(node);
	else if (is_cast(node))
		check_conversion(unit, node);
	else if (assigned_guide(unit, node))
		check_second_store(unit, node);

	each_child(child, node)
		check_node(unit, child);
}

void check_unit(const struct unit *unit)
{
	each_child(node, &unit->root)
		check_node(unit, node);
}

static bool involves_guides(const struct unit *unit, const struct node *node)
{
	if (holds_guides(node->type) || points_to_holder(node->type))
		return true;
	each_child(child, node)
		if (involves_guides(unit, child))
			return true;
	return false;
}

static const struct node *declaration_around(const struct unit *unit, const struct token *token)
{
	each_child(node, &unit->root)
		if (node->first <= token && token <= node->last)
			return node;
	return NULL;
}

static void refuse_unparsed(const struct unit *unit, const struct token *where)
{
	const struct parse_error *nearest = unit->parse_errors.items;

	vec_each(error, &unit->parse_errors)
		if (labs(error->token - where) < labs(nearest->token - where))
			nearest = error;
	report_error(where,
		     "do without the extension here, or move that code to a function of its own",
		     "this code needs rewriting, but libclang cannot parse it (%s:%u: %s)",
		     nearest->token->file, nearest->token->line, nearest->message);
}

/* Whether this is the name of something that has a guide in its type. */
static bool names_guides(const struct unit *unit, const struct node *node, const struct token *name)
{
	if (clang_isDeclaration(node->kind) && tokens_equal(&unit->text, node->name, name) &&
	    (holds_guides(node->type) || points_to_holder(node->type)))
		return true;
	each_child(child, node)
		if (!child->first->in_library && names_guides(unit, child, name))
			return true;
	return false;
}

static bool check_annotations(const struct unit *unit)
{
	vec_each(error, &unit->parse_errors)
		if (strstr(error->message, "restrict"))
			report_error(
				error->token, "write it as in `struct value *TOBJ_MANAGED value`",
				"TOBJ_MANAGED must directly follow the star of a pointer to data");
	vec_each(token, &unit->text.tokens)
		if (token_is(&unit->text, token, MANAGED_MARKER) &&
		    token_is(&unit->text, token + 1, "; , = [") &&
		    !token_is(&unit->text, token - 1, "* )"))
			report_error(token, "write it as in `struct value *TOBJ_MANAGED value`",
				     "TOBJ_MANAGED must come before the name");
	return !report_has_errors();
}

/* libclang drops what it cannot parse, and a use of a guide may be in what it dropped. */
void check_parse(const struct unit *unit)
{
	if (!unit->parse_errors.count || !check_annotations(unit))
		return;
	vec_each(error, &unit->parse_errors) {
		const struct node *declaration = declaration_around(unit, error->token);

		if (declaration && involves_guides(unit, declaration))
			refuse_unparsed(unit, error->token);
	}
	vec_each(token, &unit->text.tokens) {
		if (report_has_errors())
			return;
		if (token->parsed || token->in_library || !token_is_name(&unit->text, token))
			continue;
		if (token_is(&unit->text, token, "free realloc reallocarray") ||
		    (unit->annotated && names_guides(unit, &unit->root, token)))
			refuse_unparsed(unit, token);
	}
}
