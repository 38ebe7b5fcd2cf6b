#include "shim/compiler/check.h"

#include "shim/compiler/origins.h"
#include "shim/compiler/report.h"

static void check_node(const struct unit *unit, struct node *node)
{
	bool declares = node->kind == CXCursor_FieldDecl || node->kind == CXCursor_VarDecl;

	if (declares && is_guide_type(node->type) && !is_data_address(node->type))
		report_error(node->name, "remove the annotation", "a function cannot be managed");
	if (node->kind == CXCursor_DeclRefExpr && callee_of(with_casts(node)->parent) != node &&
	    has_attribute(unit, clang_getCursorReferenced(node->cursor), LENDS_MARKER))
		report_error(
			node->first, "call it directly",
			"a pointer to a TOBJ_LENDS function hides that its callers need a scope");
	each_child(child, node)
		check_node(unit, child);
}

/* The threads of a parallel region would share the function's one scope. */
static void check_parallel_function(const struct unit *unit, const struct function *function)
{
	each_node(node, unit, last_child(function->definition))
		if (opens_scope(unit, function, node))
			report_error(node->first,
				     "move this to a function without OpenMP directives",
				     "a managed object is used beside an OpenMP directive");
}

static void check_parameters(const struct function *function)
{
	each_child(parameter, function->definition)
		if (parameter->kind == CXCursor_ParmDecl && is_pointer(parameter->type) &&
		    !is_guide_type(parameter->type) &&
		    function->published & parameter_origin(parameter_index(parameter)))
			report_warning(parameter->name,
				       "annotate the parameter too, in the prototype that they see",
				       "objects that callers in other files allocate for this "
				       "parameter will not be tiered");
}

void check_unit(const struct unit *unit)
{
	each_child(node, &unit->root) {
		if (unit->annotated)
			check_node(unit, node);
		if (node->function && node->function->is_parallel)
			check_parallel_function(unit, node->function);
		if (node->function && clang_getCursorLinkage(node->cursor) == CXLinkage_External)
			check_parameters(node->function);
	}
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

/* libclang sees the annotation as `restrict` (parse.c), so its errors about that are about ours. */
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

		if (declaration && involves_guides(declaration))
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
