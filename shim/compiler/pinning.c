#include "shim/compiler/pinning.h"

#include "shim/compiler/bytes.h"
#include "shim/compiler/report.h"

/* `(*f)(x)` becomes `(callee = *f, callee(x))`, so that the pointer is evaluated only once. */
void remember_callee(struct rewriter *rewriter, struct node *call)
{
	bool is_asked = false;

	each_child(argument, call)
		is_asked |= argument->escape == ESCAPE_PASSED;
	if (!is_asked || callee_of(call))
		return;

	struct node *callee = child_at(call, 0);

	call->callee_variable = rewriter->nr_callees++;
	wrap(rewriter, call, "(tobj_callee_%u_ = (void *)(@)", call->callee_variable);
	text_wrap(&rewriter->unit->text, callee->last, callee->last, "",
		  xasprintf("), ((%s)tobj_callee_%u_)", value_type(rewriter, callee),
			    call->callee_variable));
}

static const char *callee_address(const struct rewriter *rewriter, struct node *call)
{
	if (!callee_of(call))
		return xasprintf("tobj_callee_%u_", call->callee_variable);
	return xasprintf("(const void *)%s", node_text(rewriter->unit, callee_of(call)));
}

static void check_escape(struct rewriter *rewriter, struct node *value)
{
	const char *site = site_of(value->first);
	bool is_passed = value->escape == ESCAPE_PASSED;

	if (is_passed)
		site = xasprintf("%s, %s", callee_address(rewriter, value->parent), site);
	if (value->type.kind == CXType_Record) {
		const char *type = value_type(rewriter, value);

		wrap(rewriter, value,
		     "(*(%s *)tobj_cc_%s_all_((%s[1]){ @ }, sizeof(%s), \"%s\", %s))", type,
		     is_passed ? "pass" : "pin", type, type, layout_of(value->type), site);
	} else if (is_passed) {
		wrap(rewriter, value, "tobj_cc_pass_((@), %s)", site);
	} else {
		wrap(rewriter, value, "tobj_cc_%s_((@), %s)",
		     value->escape == ESCAPE_RETURNED ? "return" : "keep", site);
	}
}

void check_value(struct rewriter *rewriter, struct node *node)
{
	if (node->escape)
		check_escape(rewriter, node);
	expose_library_argument(rewriter, node);
}

/* Whether other code may know the place as a guide. None can know a function's own variable so. */
static bool may_be_aliased(const struct unit *unit, struct node *place)
{
	struct node *base = base_of(unit, place);

	if (base->kind != CXCursor_DeclRefExpr)
		return pointer_under(unit, base) && !variable_under(unit, place);

	struct node *variable = declaration_of(unit, base);

	return variable && !is_automatic(variable) && !variable->name->in_library &&
	       !clang_isConstQualifiedType(variable->type);
}

/* Whether the place lies in a union that also has a guide. */
static bool overlays_guide(const struct unit *unit, struct node *place)
{
	if (holds_guides(place->type) || clang_Type_getSizeOf(place->type) <= 0 ||
	    clang_Cursor_isBitField(clang_getCursorReferenced(place->cursor)))
		return false;
	for (; place->kind == CXCursor_MemberRefExpr && place->children.count;
	     place = without_parentheses(child_at(place, 0))) {
		if (holds_guides(union_of_member(place)))
			return true;
		if (pointer_under(unit, place))
			break;
	}
	return false;
}

/* A barrier repeats the place's text inside typeof, where it must have no effect. */
static bool can_name_type(const struct node *place)
{
	return pointee_of(place->type).kind != CXType_VariableArray &&
	       !contains_kind(place, CXCursor_LabelStmt);
}

static bool is_packed_member(struct node *place)
{
	if (place->kind != CXCursor_MemberRefExpr)
		return false;

	CXCursor record = clang_getCursorSemanticParent(clang_getCursorReferenced(place->cursor));

	return clang_Type_getAlignOf(clang_getCursorType(record)) < (long long)sizeof(void *);
}

static void expose_word(struct rewriter *rewriter, struct node *place)
{
	wrap(rewriter, place, "(*(%s *)tobj_cc_plain_(&(@), %s))", place_type(rewriter, place),
	     site_of(place->first));
}

static void expose_all(struct rewriter *rewriter, struct node *place)
{
	const char *type = place_type(rewriter, place);

	wrap(rewriter, place, "(*(%s *)tobj_cc_expose_(&(@), sizeof(%s), %s))", type, type,
	     site_of(place->first));
}

static void expose_bytes(struct rewriter *rewriter, struct node *place)
{
	wrap(rewriter, place, "(*(%s *)tobj_cc_bytes_(&(@), %lld, %s))",
	     place_type(rewriter, place), clang_Type_getSizeOf(place->type), site_of(place->first));
}

void check_place(struct rewriter *rewriter, struct node *node)
{
	const struct unit *unit = rewriter->unit;

	if (!is_place(unit, node) || has_member_taken(node))
		return;
	if (is_guide(unit, node)) {
		if (use_of(unit, node) != USE_IN_PLACE)
			return;
		report_pin(node->first, "the object",
			   node->is_long_lived
				   ? "a scope would stay open through this long call"
				   : "arithmetic or assembly works on its annotated pointer");
		expose_word(rewriter, node);
		return;
	}
	if (!may_be_aliased(unit, node) || !can_name_type(node) || is_packed_member(node))
		return;

	bool is_read = !is_address_taken(unit, node) && !is_assigned(unit, node);

	if (unit->annotated && overlays_guide(unit, node)) {
		report_pin(node->first, "the object", "another member of its union is used");
		expose_all(rewriter, node);
	} else if (is_read && is_pointer(node->type) && is_data_address(node->type)) {
		expose_word(rewriter, node);
	} else if (is_read && node->type.kind == CXType_Record && holds_pointers(node->type) &&
		   !holds_guides(node->type)) {
		expose_all(rewriter, node);
	} else if (may_be_guide_bytes(rewriter, node)) {
		expose_bytes(rewriter, node);
	}
}

char *check_parameter(struct rewriter *rewriter, struct node *parameter)
{
	if (parameter->kind != CXCursor_ParmDecl || parameter->is_tracked ||
	    !(is_data_address(parameter->type) || holds_pointers(parameter->type)))
		return NULL;

	autofree char *name = text_between(&rewriter->unit->text, parameter->name, parameter->name);
	const char *site = site_of(parameter->name);

	report_pin(parameter->name, "an object that a caller passes",
		   "other code can reach this parameter, or it lives long");
	if (parameter->type.kind != CXType_Record)
		return xasprintf(" tobj_cc_keep_(%s, %s);", name, site);
	return xasprintf(" tobj_cc_pin_all_(&%s, sizeof(%s), \"%s\", %s);", name, name,
			 layout_of(parameter->type), site);
}
