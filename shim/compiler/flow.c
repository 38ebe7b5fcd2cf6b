#include "shim/compiler/flow.h"

#include "shim/compiler/libc.h"
#include "shim/compiler/liveness.h"
#include "shim/compiler/loops.h"
#include "shim/compiler/origins.h"
#include "shim/compiler/report.h"

/* The bits of an address that are the same wherever its object is. */
#define STABLE_BITS 15

struct pass {
	struct unit *unit;
	struct function *function;
	bool changed;
	bool is_last; /* the origins are final, so escapes are marked */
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

/* The value may reach a guide, so the allocations that it comes from should make objects. */
static void publish(struct pass *pass, struct node *value)
{
	add(pass, &pass->function->published, value_of(pass, value) & ~FROM_GUIDE);
}

/* Leaves out the allocations that can reach no guide, since those stay with malloc(). */
static origins object_origins(const struct function *function, origins value)
{
	return value & (~function->allocations | function->published | function->returned |
			function->lent | LAST_SITE);
}

static void explain(struct pass *pass, struct node *where, origins value, const char *why)
{
	if (value & scoped_origins(pass->function))
		report_pin(where->first, "the object", why);
	else if (value & FROM_PARAMETERS)
		report_pin(where->first, "an object that a caller passes", why);
	else
		report_pin(where->first, "an object that a call returns", why);
}

/* Ask for a barrier on the value, or on each element if it is a list of initialisers. */
static void escape(struct pass *pass, struct node *value, enum escape how, const char *why)
{
	if (!pass->is_last)
		return;

	struct node *inner = without_conversions(value);
	origins found = object_origins(pass->function, value_of(pass, value));

	if (how == ESCAPE_RETURNED)
		found &= scoped_origins(pass->function);
	if (!found)
		return;
	if (inner->kind == CXCursor_InitListExpr) {
		each_child(element, inner)
			escape(pass, element, how, why);
	} else if (inner->type.kind == CXType_Void ||
		   (is_literal_value(pass->unit, inner) && how != ESCAPE_PASSED)) {
		escape(pass, last_child(inner), how, why);
	} else {
		value->escape = how;
		explain(pass, value, found, why);
	}
}

static void add_to_variable(struct pass *pass, struct node *variable, origins value)
{
	add(pass, &variable->value, value);
	if (variable->is_out_parameter)
		add(pass, &pass->function->lent, value);
}

static const char *why_untracked(const struct node *variable)
{
	if (variable->is_long_lived)
		return "a scope for this variable would stay open through a long loop, or a setjmp";
	return "it is stored in a variable that other code can reach";
}

/* A request for an object is raised before the call's arguments run, and so covers them too. */
static bool is_under_request(struct pass *pass, struct node *node)
{
	while ((node = ancestor(node, CXCursor_CallExpr)))
		if (requests_object(pass->function, node))
			return true;
	return false;
}

static void store(struct pass *pass, struct node *variable, struct node *value)
{
	if (!variable->is_tracked) {
		escape(pass, value, ESCAPE_KEPT, why_untracked(variable));
		return;
	}
	add_to_variable(pass, variable, value_of(pass, value));
	if (is_under_request(pass, value))
		publish(pass, value);
}

/* A block that points into itself would only be pinned, and so stays with malloc(). */
static void store_in_guide(struct pass *pass, struct node *guide, struct node *value)
{
	struct node *holder = pointer_under(pass->unit, base_of(pass->unit, guide));
	origins own = holder ? value_of(pass, holder) & FROM_SITES & ~LAST_SITE : 0;

	add(pass, &pass->function->published, value_of(pass, value) & ~FROM_GUIDE & ~own);
}

static void visit_assignment(struct pass *pass, struct node *assignment)
{
	struct unit *unit = pass->unit;
	struct node *place = child_at(assignment, 0), *value = child_at(assignment, 1);
	struct node *variable = variable_under(unit, place);

	if (!variable)
		variable = local_named(unit, base_of(unit, place));
	if (assigned_guide(unit, assignment) || assigns_holder(unit, assignment))
		store_in_guide(pass, place, value);
	else if (variable)
		store(pass, variable, value);
	else
		escape(pass, value, ESCAPE_KEPT, "it is stored in memory that outlives the scope");
}

static void visit_atomic(struct pass *pass, struct node *node)
{
	const struct atomic *atomic = atomic_of(pass->unit, node);

	/* The operation is on ordinary memory, where any operand may be stored. */
	if (!atomic) {
		for (unsigned i = 1; atomic_operand(node, i); i++)
			escape(pass, atomic_operand(node, i), ESCAPE_KEPT,
			       "it is stored in memory that outlives the scope");
		return;
	}
	if (atomic->object)
		publish(pass, atomic_operand(node, atomic->object));
	if (atomic->result) {
		struct node *result = atomic_operand(node, atomic->result);

		if (variable_at(pass->unit, result))
			add_to_variable(pass, variable_at(pass->unit, result), FROM_GUIDE);
		else if (pass->is_last)
			explain(pass, result, FROM_GUIDE, "it is stored through this pointer");
	}
}

static bool is_holder_as_integers(struct node *pointer)
{
	return is_integer(pointee_of(pointer->type)) &&
	       points_to_holder(without_casts(pointer)->type);
}

/* For a callee in this file, which has its own barriers, so that the argument does not escape. */
static void pass_to_summary(struct pass *pass, struct node *argument, struct function *callee)
{
	size_t index = argument->position - 1;
	struct node *parameter = parameter_at(callee, index), *read = without_casts(argument);
	struct node *variable = variable_at(pass->unit, argument);

	if (parameter && callee->published & parameter_origin(index))
		publish(pass, argument);
	if (parameter && parameter->is_out_parameter && variable)
		add_to_variable(pass, variable,
				origins_at_call(pass->unit, pass->function, argument->parent,
						callee->lent));
	if (parameter && is_integer(pointee_of(parameter->type)) &&
	    (pass->function->casts_holders || value_of(pass, argument) & pass->function->untyped))
		add(pass, &callee->untyped, parameter_origin(index));
	if (callee->runs_long && is_guide(pass->unit, read))
		read->is_long_lived = true;
}

/* As in strtol(text, &end, 10) and strsep(&rest, ","). */
static void pass_to_parser(struct pass *pass, struct node *call)
{
	struct node *text = child_at(call, 1);

	each_child(argument, call) {
		struct node *variable = variable_at(pass->unit, argument);

		if (argument == text || !is_pointer(pointee_of(argument->type)) ||
		    is_null(pass->unit, argument))
			continue;
		if (variable)
			add_to_variable(pass, variable, value_of(pass, text));
		else
			escape(pass, text, ESCAPE_KEPT, "an address within it is stored in memory");
	}
}

/* Whether the call prints with a literal format that has %p. */
static bool prints_address(const struct unit *unit, struct node *call)
{
	if (!calls_library(unit, call, STRING_PRINTERS))
		return false;
	each_child(argument, call) {
		if (without_casts(argument)->kind == CXCursor_StringLiteral) {
			autofree char *format = node_text(unit, argument);

			return strstr(format, "%p");
		}
	}
	return false;
}

static void visit_call(struct pass *pass, struct node *call)
{
	struct unit *unit = pass->unit;
	enum callee kind = kind_of_callee(unit, call);
	/* A function pointer is saved in a variable for the check, which OpenMP's threads share. */
	bool checks_callee =
		kind == CALLEE_UNKNOWN && (callee_of(call) || !pass->function->is_parallel);

	if (calls_library(unit, call, PARSING_FUNCTIONS))
		pass_to_parser(pass, call);
	if (calls_library(unit, call, OUT_ALLOCATORS) && child_at(call, 1) &&
	    variable_at(unit, child_at(call, 1))) {
		pass->function->allocations |= site_origin(pass->function, call);
		add_to_variable(pass, variable_at(unit, child_at(call, 1)), call->value);
	}
	for (size_t i = 1; i < call->children.count; i++) {
		struct node *argument = child_at(call, i);

		if (unit->annotated && is_annotated_argument(argument))
			publish(pass, argument);
		if (kind == CALLEE_HERE)
			pass_to_summary(pass, argument, function_called(unit, call));
		else if (checks_callee)
			escape(pass, argument, ESCAPE_PASSED,
			       "only if tierobj-cc has not compiled the function that it is passed "
			       "to");
		else if (kind != CALLEE_BORROWS)
			escape(pass, argument, ESCAPE_KEPT,
			       "it is passed to a function that may keep it");
		else if (i > 1 && prints_address(unit, call))
			escape(pass, argument, ESCAPE_KEPT,
			       "its address may be printed to a string");
	}
}

/* Whether the result of `& mask` or `% mask` is the same wherever the object is. */
static bool tests_alignment(const struct unit *unit, struct node *operation, struct node *operand)
{
	long long mask;

	if (!is_operator(unit, operation, "& %") || !evaluate(operand, &mask) || mask < 0)
		return false;
	if (is_operator(unit, operation, "&"))
		return mask <= STABLE_BITS;
	return mask && (STABLE_BITS + 1) % mask == 0;
}

/* Whether the integer cannot tell where the object is, or else arithmetic.h checks its use. */
static bool hides_no_address(const struct unit *unit, struct node *cast)
{
	struct node *operand = with_casts(cast), *user = operand->parent;

	if (user->kind != CXCursor_BinaryOperator)
		return false;

	struct node *other = child_at(user, !operand->position);

	if (is_operator(unit, user, "== !="))
		return true;
	if (is_operator(unit, user, "< > <= >="))
		return !is_address_as_word(other) || is_unsigned(operand->type);
	if (is_operator(unit, user, "-"))
		return is_address_as_word(operand) && is_address_as_word(other);
	return tests_alignment(unit, user, other);
}

static void visit_return(struct pass *pass, struct node *value)
{
	add(pass, &pass->function->returned, value_of(pass, value));
	if (!lends_result(pass->function))
		escape(pass, value, ESCAPE_RETURNED,
		       "it is returned to callers that may have no scope; see TOBJ_LENDS");
}

static void visit(struct pass *pass, struct node *node)
{
	struct unit *unit = pass->unit;
	struct node *last = last_child(node);

	if (!last)
		return;
	if (is_atomic_operation(unit, node)) {
		visit_atomic(pass, node);
	} else if (is_operator(unit, node, "=")) {
		visit_assignment(pass, node);
	} else if (initialiser_of(node)) {
		if (is_declared_holder(unit, node))
			publish(pass, last);
		else
			store(pass, node, last);
	} else if (node->kind == CXCursor_CallExpr) {
		visit_call(pass, node);
	} else if (node->kind == CXCursor_ReturnStmt) {
		visit_return(pass, last);
	} else if (node->kind == CXCursor_CompoundLiteralExpr && !is_literal_value(unit, node)) {
		escape(pass, last, ESCAPE_KEPT,
		       "it is stored in a literal that other code can reach");
	} else if (node->kind == CXCursor_GCCAsmStmt) {
		each_child(operand, node)
			if (!is_place(unit, without_parentheses(operand)))
				escape(pass, operand, ESCAPE_KEPT, "it is an operand of assembly");
	} else if (is_data_address(last->type) && is_operator(unit, node, "-") &&
		   is_null(unit, last)) {
		escape(pass, child_at(node, 0), ESCAPE_KEPT,
		       "its address is turned into an integer");
	} else if (is_cast(node) && is_integer(node->type) && is_data_address(last->type) &&
		   !hides_no_address(unit, node)) {
		escape(pass, last, ESCAPE_KEPT, "its address is turned into an integer");
	}
}

/* Returns whether anything new was learnt. */
static bool visit_functions(struct unit *unit, bool is_last)
{
	struct pass pass = { .unit = unit, .is_last = is_last };

	each_function(function, unit) {
		pass.function = function;
		each_node(node, unit, last_child(function->definition))
			visit(&pass, node);
	}
	return pass.changed;
}

static void reset_summary(const struct unit *unit, struct function *function)
{
	function->nr_sites = 0;
	function->allocations = function->published = function->returned = function->lent = 0;
	each_node(node, unit, function->definition) {
		node->value = 0;
		function->casts_holders |= is_cast(node) && is_holder_as_integers(node);
	}
	each_child(parameter, function->definition) {
		if (parameter->kind != CXCursor_ParmDecl || !parameter->is_tracked)
			continue;
		parameter->value = parameter_origin(parameter_index(parameter));
		if (pointee_of(parameter->type).kind == CXType_Void)
			function->untyped |= parameter->value;
	}
}

void flow_analyse(struct unit *unit)
{
	find_functions(unit);
	find_long_runners(unit);
	do {
		track_variables(unit);
		each_function(function, unit)
			reset_summary(unit, function);
		while (visit_functions(unit, false))
			continue;
	} while (find_liveness(unit));
	visit_functions(unit, true);
}
