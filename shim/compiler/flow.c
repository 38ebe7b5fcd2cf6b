#include "shim/compiler/flow.h"

#include "shim/compiler/libc.h"
#include "shim/compiler/report.h"

struct pass {
	struct unit *unit;
	struct function *function;
	bool changed, reporting;
};

static void add(struct pass *pass, origins *set, origins more)
{
	pass->changed |= (more & ~*set) != 0;
	*set |= more;
}

static origins value_of(struct pass *pass, struct node *expression)
{
	return origins_of(pass->unit, pass->function, expression);
}

/* Adds to the movable origins what becomes an object only once it is returned. */
static origins owned_origins(const struct function *function)
{
	return movable_origins(function) |
	       (function->result_is_owned ? function->returned & function->allocations : 0);
}

static void escape(struct pass *pass, struct node *where, origins value, const char *how)
{
	add(pass, &pass->function->escaped, value);
	if (pass->reporting && value & owned_origins(pass->function))
		report_error(
			where->first,
			"keep the struct that holds the annotated pointer instead, or copy the "
			"data; to take the object away, overwrite that pointer in the next "
			"statement",
			"the address of a managed object %s, and would go stale when the object "
			"moves",
			how);
}

static void publish(struct pass *pass, struct node *where, origins value)
{
	struct function *function = pass->function;

	add(pass, &function->published, value & ~FROM_GUIDE);
	if (!pass->reporting)
		return;
	if (value & FROM_GUIDE && value & FROM_ELSEWHERE)
		report_error(
			where->first, "keep an offset beside it, or point to a copy",
			"an annotated pointer is given an address that is computed from a managed "
			"object; it must own the start of an object");
	else if (value & FROM_GUIDE)
		report_error(
			where->first,
			"copy the object, or hand it over by writing `to = from; from = NULL;`",
			"two owners: this object already belongs to an annotated pointer");
	else if (value & FROM_ELSEWHERE && without_casts(where)->kind != CXCursor_StringLiteral)
		report_warning(where->first,
			       "allocate it with malloc, calloc, realloc or strdup in this file",
			       "an object that may be stored here comes from an allocation that "
			       "tierobj-cc cannot see, and will not be tiered");
	else if (value & FROM_PARAMETERS && function->is_public)
		report_warning(where->first, "allocate a copy here",
			       "objects that callers in other files allocate will not be tiered");
}

static void assign_to_local(struct pass *pass, struct node *variable, struct node *where,
			    origins value)
{
	/* Once the swap succeeds the expected object is loose, and is commonly put on a list. */
	if (variable->is_cas_operand && value & FROM_GUIDE)
		value = (value & ~FROM_GUIDE) | site_origin(pass->function, where);
	add(pass, &variable->value, value);
}

static void assign(struct pass *pass, struct node *place, struct node *where, origins value)
{
	struct node *local = local_under(pass->unit, place);

	if (is_guide(pass->unit, without_parentheses(place)))
		publish(pass, where, value);
	else if (local)
		assign_to_local(pass, local, where, value);
	else if (without_parentheses(place)->kind == CXCursor_DeclRefExpr)
		escape(pass, where, value, "is stored in a global or static variable");
	else
		escape(pass, where, value, "is stored in memory that outlives its scope");
}

/* The lvalue that an operand of the form &x names; otherwise NULL. */
static struct node *place_at(const struct unit *unit, struct node *address)
{
	address = without_casts(address);
	return address->kind == CXCursor_UnaryOperator && is_operator(unit, address, "&")
		       ? without_parentheses(child_at(address, 0))
		       : NULL;
}

static void assign_at(struct pass *pass, struct node *address, origins value)
{
	if (place_at(pass->unit, address))
		assign(pass, place_at(pass->unit, address), address, value);
	else
		escape(pass, address, value, "is stored through a pointer");
}

static void visit_atomic(struct pass *pass, struct node *node, const struct atomic *atomic)
{
	if (atomic->object) {
		struct node *object = atomic_operand(node, atomic->object);
		struct node *place =
			atomic->object_by_address ? place_at(pass->unit, object) : NULL;

		publish(pass, object, value_of(pass, place ?: object));
	}
	if (atomic->result)
		assign_at(pass, atomic_operand(node, atomic->result),
			  atomic->exchanges ? site_origin(pass->function, node) : FROM_GUIDE);
	if (atomic->expected_by_address)
		assign_at(pass, atomic_operand(node, atomic->expected), FROM_GUIDE);
}

static void note_copy(struct pass *pass, struct node *call, struct node *argument, origins value)
{
	add(pass, &pass->function->copied, value);
	if (!pass->reporting)
		return;
	for (struct node *cast = argument;; cast = last_child(cast)) {
		if (points_to_holder(cast->type)) {
			autofree char *name = node_text(pass->unit, child_at(call, 0));

			report_error(argument->first,
				     "allocate a new one, and hand over each pointer with "
				     "`to = from; from = NULL;`; memset may clear one",
				     "%s() copies, moves or overwrites memory that holds annotated "
				     "pointers",
				     name);
		}
		if (cast == without_casts(argument))
			break;
	}
}

static void pass_to_known(struct pass *pass, struct node *call, size_t index,
			  const struct function *callee)
{
	struct node *argument = child_at(call, index + 1);
	origins parameter = parameter_origin(index), value = value_of(pass, argument);

	if (callee->published & parameter)
		publish(pass, argument, value);
	if (callee->escaped & parameter)
		escape(pass, argument, value, "is passed to a function that stores it");
	if (callee->shown & parameter)
		add(pass, &pass->function->shown, value);
	if (callee->copied & parameter)
		note_copy(pass, call, argument, value);
}

/* What code that we cannot see may put in a variable whose address is the argument. */
static origins stored_by_call(struct pass *pass, struct node *call, struct node *argument)
{
	if (calls(pass->unit, call, OUT_ALLOCATORS) && argument == child_at(call, 1)) {
		add(pass, &pass->function->allocations, site_origin(pass->function, call));
		return call->value;
	}
	/* As with strtol(text, &end, 10). */
	each_child(other, call)
		if (other != argument && value_of(pass, other) & movable_origins(pass->function) &&
		    !calls(pass->unit, call, STORE_NO_ARGUMENT))
			return FROM_GUIDE | FROM_ELSEWHERE;
	return FROM_ELSEWHERE;
}

static void pass_to_unknown(struct pass *pass, struct node *call, struct node *argument)
{
	struct unit *unit = pass->unit;
	struct node *callee = callee_of(call), *place = place_at(unit, argument);
	struct node *declaration = callee ? declaration_of(unit, callee) : NULL;
	origins value = value_of(pass, argument);

	if (calls(unit, call, KEEP_ARGUMENT))
		escape(pass, argument, value, "is passed to a function that keeps it");
	else if (calls(unit, call, REALLOCATE_ARGUMENT) && argument == child_at(call, 1))
		escape(pass, argument, value, "is passed to a function that reallocates it");
	else if (calls(unit, call, COPY_BYTES))
		note_copy(pass, call, argument, value);
	else if (!declaration || !declaration->name->in_library)
		add(pass, &pass->function->shown, value);

	if (place && local_named(unit, place) && is_pointer(place->type) && !is_guide(unit, place))
		add(pass, &local_named(unit, place)->value, stored_by_call(pass, call, argument));
}

static bool is_atomic_write(const struct unit *unit, const struct node *node)
{
	return (node->kind == CXCursor_CallExpr ||
		(node->kind == CXCursor_UnexposedExpr && node->children.count > 1)) &&
	       token_is(
		       &unit->text, node->first,
		       "__atomic_store __atomic_store_n __atomic_exchange __atomic_exchange_n "
		       "__atomic_compare_exchange __atomic_compare_exchange_n __c11_atomic_store "
		       "__c11_atomic_init __c11_atomic_exchange __c11_atomic_compare_exchange_weak "
		       "__c11_atomic_compare_exchange_strong __sync_lock_test_and_set "
		       "__sync_bool_compare_and_swap __sync_val_compare_and_swap");
}

static void visit_call(struct pass *pass, struct node *call)
{
	struct function *callee = function_called(pass->unit, call);

	for (size_t i = 1; i < call->children.count; i++) {
		if (callee)
			pass_to_known(pass, call, i - 1, callee);
		else
			pass_to_unknown(pass, call, child_at(call, i));
	}
	if (!callee)
		return;

	struct function *caller = pass->function;
	bool owned = call->value & owned_origins(caller);

	callee->is_called = true;
	callee->has_other_caller |= !owned;
	if (pass->reporting && owned && call->value & caller->allocations &&
	    !callee->result_is_owned && conversion_of(pass->unit, caller, call) == CONVERT_NOTHING)
		report_warning(
			call->first, "call malloc here, or in a static function for this alone",
			"this function's result may have other pointers to it, so it will not "
			"be tiered");
}

static void visit_return(struct pass *pass, struct node *statement)
{
	struct function *function = pass->function;
	origins value = value_of(pass, last_child(statement));

	add(pass, &function->returned, value);
	if (pass->reporting && function->is_public && !function->lends &&
	    value & movable_origins(function))
		report_error(statement->first,
			     "return a copy, make the function static, or declare it TOBJ_LENDS; a "
			     "function in another file that returns a copy needs "
			     "__attribute__((malloc))",
			     "the address of a managed object is returned, and outlives its scope");
}

static void visit(struct pass *pass, struct node *node)
{
	struct unit *unit = pass->unit;
	const struct atomic *atomic = atomic_of(unit, node);

	if (is_unevaluated(unit, node))
		return;
	each_child(child, node)
		visit(pass, child);

	if (node->initialises_guide)
		publish(pass, node, value_of(pass, node));
	if (atomic) {
		visit_atomic(pass, node, atomic);
	} else if (is_atomic_write(unit, node)) {
		for (unsigned i = 1; atomic_operand(node, i); i++)
			escape(pass, node, value_of(pass, atomic_operand(node, i)),
			       "is stored in memory that outlives its scope");
	} else if (is_operator(unit, node, "=")) {
		assign(pass, child_at(node, 0), child_at(node, 1),
		       value_of(pass, child_at(node, 1)));
	} else if (is_operator(unit, node, "++ -- += -=") && local_named(unit, child_at(node, 0))) {
		add(pass, &local_named(unit, child_at(node, 0))->value, FROM_ELSEWHERE);
	} else if (initialiser_of(node) && is_automatic(node) &&
		   !last_child(node)->initialises_guide) {
		assign_to_local(pass, node, last_child(node), value_of(pass, last_child(node)));
	} else if (node->kind == CXCursor_CallExpr) {
		visit_call(pass, node);
	} else if (node->kind == CXCursor_ReturnStmt && last_child(node)) {
		visit_return(pass, node);
	}
}

static void summarise(struct unit *unit, struct node *definition)
{
	struct function *function = definition->function = xnew(struct function);
	size_t index = 0;

	function->definition = definition;
	function->lends = has_attribute(unit, definition->cursor, LENDS_MARKER);
	function->is_public = clang_getCursorLinkage(definition->cursor) != CXLinkage_Internal;
	each_child(parameter, definition)
		if (parameter->kind == CXCursor_ParmDecl)
			parameter->value = parameter_origin(index++);
}

static void note_pointer_to_function(struct unit *unit, struct node *name)
{
	CXCursor declared = clang_getCursorReferenced(name->cursor);
	struct node *declaration = declaration_of(unit, name);

	if (declared.kind != CXCursor_FunctionDecl || callee_of(with_casts(name)->parent) == name)
		return;
	if (declaration && declaration->function)
		declaration->function->is_public = true;
	if (has_attribute(unit, declared, LENDS_MARKER))
		report_error(
			name->first, "call it directly",
			"a pointer to a TOBJ_LENDS function hides that its callers need a scope");
}

/* Facts that do not depend on the flow, but on which it depends. */
static void prepare(struct unit *unit, struct node *node)
{
	const struct atomic *atomic = atomic_of(unit, node);
	struct node *list = node->kind == CXCursor_CompoundLiteralExpr ? last_child(node)
								       : initialiser_of(node);
	struct node *unclear = list ? match_initialiser(unit, list, node->type) : NULL;

	if (unclear)
		report_error(unclear->first, "add the inner braces, or name the field",
			     "cannot tell whether this element initialises an annotated pointer");
	if (node->kind == CXCursor_DeclRefExpr)
		note_pointer_to_function(unit, node);
	if (atomic && atomic->expected) {
		struct node *operand = without_casts(atomic_operand(node, atomic->expected));
		struct node *variable = local_named(unit, place_at(unit, operand) ?: operand);

		if (variable)
			variable->is_cas_operand = true;
	}
	each_child(child, node)
		prepare(unit, child);
}

/* Returns whether anything new was learnt. */
static bool visit_functions(struct unit *unit, bool reporting)
{
	struct pass pass = { .unit = unit, .reporting = reporting };

	each_child(node, &unit->root)
		if (node->function)
			node->function->has_other_caller = node->function->is_public;
	each_child(node, &unit->root) {
		if ((pass.function = node->function)) {
			origins allocations = pass.function->allocations;

			visit(&pass, last_child(node));
			pass.changed |= pass.function->allocations != allocations;
		}
	}
	return pass.changed;
}

static bool note_owned_results(struct unit *unit)
{
	bool changed = false;

	each_child(node, &unit->root) {
		struct function *function = node->function;

		if (function && !function->has_other_caller && !function->result_is_owned &&
		    function->returned & function->allocations && function->is_called)
			changed = function->result_is_owned = true;
	}
	return changed;
}

void flow_analyse(struct unit *unit)
{
	each_child(node, &unit->root)
		if (node->kind == CXCursor_FunctionDecl && last_child(node) &&
		    last_child(node)->kind == CXCursor_CompoundStmt)
			summarise(unit, node);
	each_child(node, &unit->root)
		prepare(unit, node);
	while (visit_functions(unit, false) || note_owned_results(unit))
		;
	visit_functions(unit, true);
}
