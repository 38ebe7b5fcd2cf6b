#include "shim/compiler/bytes.h"

#include "shim/compiler/libc.h"
#include "shim/compiler/report.h"

bool is_untyped(const struct rewriter *rewriter, struct node *pointer)
{
	struct function *function = rewriter->function;

	return function->casts_holders ||
	       origins_of(rewriter->unit, function, pointer) & function->untyped;
}

/* Whether the place is copied from or to, as in `*to++ = *from++` or `char saved = *a`. */
static bool is_copied(const struct unit *unit, struct node *place)
{
	struct node *operand = with_casts(place), *user = operand->parent;

	if (is_operator(unit, user, "= ^="))
		return is_place(unit, without_casts(last_child(user)));
	return initialiser_of(user) == operand;
}

static bool changes_pointer_type(struct node *pointer)
{
	return pointee_of(pointer->type).kind != pointee_of(without_casts(pointer)->type).kind;
}

bool may_be_guide_bytes(struct rewriter *rewriter, struct node *place)
{
	const struct unit *unit = rewriter->unit;
	struct node *pointer = pointer_under(unit, place);

	if (!is_integer(place->type) || !pointer || place->kind == CXCursor_MemberRefExpr ||
	    is_array_place(unit, without_conversions(pointer)) || is_address_taken(unit, place) ||
	    clang_isVolatileQualifiedType(place->type))
		return false;
	if (clang_Type_getSizeOf(place->type) == WORD_BYTES)
		return !is_assigned(unit, place) &&
		       (changes_pointer_type(pointer) || is_untyped(rewriter, pointer));
	return is_copied(unit, place) && is_untyped(rewriter, pointer);
}

/* Whether its text may be evaluated a second time. */
static bool is_simple(const struct unit *unit, struct node *expression)
{
	each_node(node, unit, expression)
		if (node->kind == CXCursor_CallExpr || node->kind == CXCursor_StmtExpr ||
		    node->kind == CXCursor_CompoundAssignOperator || is_guide(unit, node) ||
		    is_operator(unit, node, "= ++ --"))
			return false;
	return true;
}

static struct node *next_integer(struct node *argument)
{
	do
		argument = next_sibling(argument);
	while (argument && !is_integer(argument->type));
	return argument;
}

/* Source text for a size in bytes; NULL if there is no such count, or it has side effects. */
static const char *times(const struct unit *unit, const char *size, struct node *count)
{
	if (!size || !count || !is_simple(unit, count))
		return NULL;
	return xasprintf("%s * (%s)", size, node_text(unit, count));
}

/* Source text for how much a library function accesses there; NULL if the call does not say. */
static const char *bytes_accessed(const struct unit *unit, struct node *argument)
{
	struct node *call = argument->parent, *count = next_integer(argument);

	if (calls(unit, call, BYTE_FUNCTIONS))
		return times(unit, "1UL", count);
	if (calls(unit, call, RECORD_FUNCTIONS) && count)
		return times(unit, times(unit, "1UL", count), next_integer(count));
	if (calls(unit, call, IOVEC_FUNCTIONS))
		return times(unit, "2 * sizeof(void *)", count);
	if (calls(unit, call, OPTION_PARSERS) && argument->position == 2)
		return times(unit, "sizeof(void *)", child_at(call, 1));
	return NULL;
}

/* Source text for the size of the array, or else of the one element, that is pointed to. */
static const char *size_by_type(CXType type)
{
	if (!is_array(type) || clang_Type_getSizeOf(type) <= 0)
		type = pointee_of(type);
	return xasprintf("%lld", clang_Type_getSizeOf(type));
}

static bool is_library_argument(const struct unit *unit, struct node *node)
{
	struct node *call = node->parent;

	if (is_atomic_operation(unit, call))
		return !atomic_of(unit, call) && node == atomic_operand(call, 0);
	if (call->kind != CXCursor_CallExpr || node->position == 0 || !callee_of(call))
		return false;

	struct node *declaration = declaration_of(unit, callee_of(call));

	return declaration && declaration->name->in_library && !declaration->function &&
	       !calls(unit, call,
		      "free memcpy memmove memset qsort munmap " REALLOCATORS " " OUT_ALLOCATORS) &&
	       !name_begins_with(unit, callee_of(call)->first, "tobj_");
}

/* Source text for how much to expose there; NULL for nothing. */
static const char *size_to_expose(const struct rewriter *rewriter, struct node *argument)
{
	const struct unit *unit = rewriter->unit;
	struct node *call = argument->parent;
	CXType type = without_casts(argument)->type;

	if (points_to_holder(type)) {
		const char *size = bytes_accessed(unit, argument);

		if (size)
			return size;
		if (points_to_guide(type) ||
		    calls(unit, call, BYTE_FUNCTIONS " " RECORD_FUNCTIONS " " IOVEC_FUNCTIONS))
			return size_by_type(type);
	} else if (calls(unit, call, BLOCK_USERS) &&
		   pointee_of(argument->type).kind == CXType_Void &&
		   (pointee_of(type).kind == CXType_Void || is_untyped(rewriter, argument))) {
		return bytes_accessed(unit, argument);
	}
	return NULL;
}

void expose_library_argument(struct rewriter *rewriter, struct node *argument)
{
	const struct unit *unit = rewriter->unit;

	if (!is_data_address(argument->type) || !is_library_argument(unit, argument))
		return;

	const char *size = size_to_expose(rewriter, argument);
	bool is_vector = calls(unit, argument->parent, EXEC_FUNCTIONS) &&
			 is_pointer(pointee_of(argument->type));

	if (is_vector)
		wrap(rewriter, argument, "tobj_cc_expose_vector_((@), %s)",
		     site_of(argument->first));
	else if (size)
		wrap(rewriter, argument, "((%s)tobj_cc_expose_((@), %s, %s))",
		     value_type(rewriter, argument), size, site_of(argument->first));
	if (size && points_to_holder(without_casts(argument)->type))
		report_pin(argument->first, "the object",
			   "the library reads or writes its annotated pointer");
}
