/* origins.c - the origins of an expression's value, given what is known so far. */
#include "shim/compiler/flow.h"
#include "shim/compiler/libc.h"

#define FIRST_PARAMETER_BIT 2
#define FIRST_SITE_BIT 24

/* Past the last bit origins share it, which errs on the side of refusing. */
origins parameter_origin(size_t index)
{
	return UINT64_C(1) << MIN(FIRST_PARAMETER_BIT + index, FIRST_SITE_BIT - 1);
}

origins site_origin(struct function *function, struct node *site)
{
	if (!site->value) {
		site->value = UINT64_C(1) << MIN(FIRST_SITE_BIT + function->nr_sites, 63);
		function->nr_sites++;
	}
	return site->value;
}

origins movable_origins(const struct function *function)
{
	return FROM_GUIDE | (function->published & ~FROM_ELSEWHERE);
}

struct function *function_called(const struct unit *unit, struct node *call)
{
	struct node *callee = callee_of(call);
	struct node *declaration = callee ? declaration_of(unit, callee) : NULL;

	/* The C library's fortified wrappers are better known by their names. */
	return declaration && !declaration->name->in_library ? declaration->function : NULL;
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

	clang_getFileLocation(clang_getCursorLocation(cursor), NULL, NULL, NULL, &offset);
	if (clang_isAttribute(cursor.kind) && offset)
		search->found |= token_is(text, token_at(text, offset + 1) - 1, search->names);
	return CXChildVisit_Continue;
}

bool has_attribute(const struct unit *unit, CXCursor declaration, const char *names)
{
	struct attribute_search search = { unit, names, false };

	clang_visitChildren(declaration, match_attribute, &search);
	return search.found;
}

static bool callee_has(const struct unit *unit, struct node *call, const char *attributes)
{
	struct node *callee = callee_of(call);

	return callee && has_attribute(unit, clang_getCursorReferenced(callee->cursor), attributes);
}

bool call_needs_scope(const struct unit *unit, struct node *call)
{
	struct function *callee = function_called(unit, call);

	return callee_has(unit, call, LENDS_MARKER) ||
	       (callee && callee->returned & movable_origins(callee));
}

static struct node *array_decayed(struct node *node)
{
	return is_implicit_cast(node) && is_array(last_child(node)->type) &&
			       !is_implicit_cast(last_child(node))
		       ? last_child(node)
		       : NULL;
}

/* The struct or array that a member or element is reached in without a pointer. */
static struct node *container_of_part(struct node *place)
{
	struct node *base = child_at(place, 0);

	if (base && place->kind == CXCursor_MemberRefExpr && !is_pointer(base->type))
		return base;
	return base && place->kind == CXCursor_ArraySubscriptExpr ? array_decayed(base) : NULL;
}

struct node *local_under(const struct unit *unit, struct node *place)
{
	place = without_parentheses(place);

	struct node *container = container_of_part(place);

	/* libclang shows a parameter that was declared as an array with that type. */
	if (container && local_named(unit, container) && is_array(container->type) &&
	    local_named(unit, container)->kind == CXCursor_ParmDecl)
		return NULL;
	return container ? local_under(unit, container) : local_named(unit, place);
}

static origins of_children(const struct unit *unit, struct function *function, struct node *node,
			   size_t first)
{
	origins all = 0;

	for (size_t i = first; i < node->children.count; i++)
		if (clang_isExpression(child_at(node, i)->kind) &&
		    !child_at(node, i)->initialises_guide)
			all |= origins_of(unit, function, child_at(node, i));
	return all;
}

/* The address of a variable stands for its contents, as whoever has one can read the other. */
static origins of_address(const struct unit *unit, struct function *function, struct node *place)
{
	place = without_parentheses(place);

	struct node *container = container_of_part(place), *local = local_named(unit, place);

	if (local)
		return local->value | FROM_ELSEWHERE;
	if (container)
		return of_address(unit, function, container);
	return of_children(unit, function, place, 0) | FROM_ELSEWHERE;
}

static origins of_known_call(const struct unit *unit, struct function *function, struct node *call,
			     const struct function *callee)
{
	origins result = callee->returned & FROM_ELSEWHERE;

	for (size_t i = 1; i < call->children.count; i++)
		if (callee->returned & parameter_origin(i - 1))
			result |= origins_of(unit, function, child_at(call, i));
	if (callee->returned & FROM_SITES)
		result |= site_origin(function, call);
	if (callee->returned & callee->allocations)
		function->allocations |= call->value;
	return result;
}

static origins of_call(const struct unit *unit, struct function *function, struct node *call)
{
	struct function *callee = function_called(unit, call);

	if (calls(unit, call, ALLOCATORS)) {
		function->allocations |= site_origin(function, call);
		return call->value;
	}
	if (call_needs_scope(unit, call))
		return FROM_GUIDE;
	if (callee)
		return of_known_call(unit, function, call, callee);
	if (calls(unit, call, RETURN_FIRST_ARGUMENT) && child_at(call, 1))
		return origins_of(unit, function, child_at(call, 1)) |
		       (calls(unit, call, "memcpy memmove memset strcpy strncpy") ? 0
										  : FROM_ELSEWHERE);
	if (!is_pointer(call->type) || calls(unit, call, RETURN_NO_ARGUMENT) ||
	    callee_has(unit, call, "malloc __malloc__"))
		return FROM_ELSEWHERE;

	/* For all we know, the result points into an argument. */
	origins arguments = of_children(unit, function, call, 1);

	return FROM_ELSEWHERE | (arguments & FROM_PARAMETERS) |
	       (arguments & movable_origins(function) ? FROM_GUIDE : 0);
}

static origins of_operator(const struct unit *unit, struct function *function, struct node *node)
{
	if (is_operator(unit, node, "= , __extension__")) {
		origins value = origins_of(unit, function, last_child(node));

		return value && assigned_guide(unit, node) ? value | FROM_GUIDE : value;
	}
	if (node->kind == CXCursor_UnaryOperator && is_operator(unit, node, "&"))
		return of_address(unit, function, child_at(node, 0));
	if (is_operator(unit, node, is_pointer(node->type) ? "+ - ++ -- += -=" : "+ |"))
		return of_children(unit, function, node, 0) | FROM_ELSEWHERE;
	return FROM_ELSEWHERE;
}

static bool can_carry_address(CXType type)
{
	return is_pointer(type) || is_array(type) || type.kind == CXType_Record ||
	       (type.kind >= CXType_Bool && type.kind <= CXType_LongLong &&
		clang_Type_getSizeOf(type) == sizeof(void *));
}

static origins of_part(const struct unit *unit, struct node *node)
{
	struct node *local = local_under(unit, node);

	/* All parts of a variable share a set, so a count beside a pointer must stay out. */
	if (local && (is_pointer(node->type) || node->type.kind == CXType_Record))
		return local->value | FROM_ELSEWHERE;
	return FROM_ELSEWHERE;
}

origins origins_of(const struct unit *unit, struct function *function, struct node *node)
{
	const struct atomic *atomic = atomic_of(unit, node);

	if (atomic)
		return !atomic->gives_pointer ? 0
		       : atomic->exchanges    ? site_origin(function, node)
					      : FROM_GUIDE;
	if (is_guide(unit, node))
		return use_of(unit, node) >= USE_TAKE ? site_origin(function, node) : FROM_GUIDE;
	/* A designated initialiser has no type. */
	if (node->parent->kind == CXCursor_InitListExpr && node->type.kind == CXType_Void)
		return of_children(unit, function, node, 0);
	if (!can_carry_address(node->type) || is_null(unit, node))
		return 0;
	if (array_decayed(node) &&
	    !(local_named(unit, last_child(node)) &&
	      local_named(unit, last_child(node))->kind == CXCursor_ParmDecl))
		return of_address(unit, function, last_child(node));
	if (is_cast(node) || node->kind == CXCursor_ParenExpr)
		return origins_of(unit, function, last_child(node));

	switch (node->kind) {
	case CXCursor_DeclRefExpr:
		return local_named(unit, node) ? local_named(unit, node)->value : FROM_ELSEWHERE;
	case CXCursor_MemberRefExpr:
	case CXCursor_ArraySubscriptExpr:
		return of_part(unit, node);
	case CXCursor_UnaryOperator:
	case CXCursor_BinaryOperator:
	case CXCursor_CompoundAssignOperator:
		return of_operator(unit, function, node);
	case CXCursor_ConditionalOperator:
		return of_children(unit, function, node, 1);
	case CXCursor_CallExpr:
		return of_call(unit, function, node);
	case CXCursor_StmtExpr:
		return origins_of(unit, function, last_child(child_at(node, 0)));
	case CXCursor_UnaryExpr:
		return 0;
	default:
		return of_children(unit, function, node, 0) |
		       (node->children.count ? 0 : FROM_ELSEWHERE);
	}
}

/* Whether nothing but the result points to what the function allocates and returns. */
static bool returns_fresh_memory(const struct unit *unit, const struct function *function,
				 struct node *node, int depth)
{
	if (node == function->definition &&
	    (depth > 8 || function->returned & ~function->allocations ||
	     function->returned & (function->escaped | function->shown)))
		return false;

	struct function *callee =
		node->value & function->returned ? function_called(unit, node) : NULL;

	if (callee && !calls(unit, node, ALLOCATORS) &&
	    !returns_fresh_memory(unit, callee, callee->definition, depth + 1))
		return false;
	each_child(child, node)
		if (!returns_fresh_memory(unit, function, child, depth))
			return false;
	return true;
}

enum conversion conversion_of(const struct unit *unit, const struct function *caller,
			      struct node *call)
{
	origins owned = caller->published | (caller->result_is_owned ? caller->returned : 0);
	struct function *callee = function_called(unit, call);

	if (call->kind != CXCursor_CallExpr || !(call->value & owned & caller->allocations))
		return CONVERT_NOTHING;
	if (calls(unit, call, ALLOCATORS) || (!callee && calls(unit, call, OUT_ALLOCATORS)))
		return CONVERT_ALLOCATOR;
	return callee && !callee->result_is_owned &&
			       returns_fresh_memory(unit, callee, callee->definition, 0)
		       ? CONVERT_RESULT
		       : CONVERT_NOTHING;
}
