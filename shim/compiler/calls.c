#include "shim/compiler/calls.h"

#include "shim/compiler/bytes.h"
#include "shim/compiler/libc.h"

void add_request(struct rewriter *rewriter, struct node *call)
{
	CXType type = call->type;

	if (!requests_object(rewriter->function, call) ||
	    kind_of_callee(rewriter->unit, call) == CALLEE_BORROWS)
		return;
	if (type.kind == CXType_Void)
		wrap(rewriter, call, "(tobj_cc_request_(), @, (void)tobj_cc_requested_(0))");
	else if (is_pointer(type) || type.kind == CXType_Bool ||
		 (is_integer(type) && clang_Type_getSizeOf(type) <= (long long)sizeof(long)))
		wrap(rewriter, call, "((%s)tobj_cc_requested_((tobj_cc_request_(), (long)@)))",
		     value_type(rewriter, call));
}

/*
 * The suffix of an allocator's counterpart in the runtime; NULL if the call stays as it is.
 * "guide_" stores straight into a guide, "" always makes an object, and "any_" makes one only if a
 * caller has requested it.
 */
static const char *allocator_variant(const struct rewriter *rewriter, struct node *name,
				     struct node *call)
{
	const struct function *function = rewriter->function;

	if (call && function && calls(rewriter->unit, call, OUT_ALLOCATORS) && child_at(call, 1) &&
	    points_to_guide(without_casts(child_at(call, 1))->type) &&
	    !variable_at(rewriter->unit, child_at(call, 1)))
		return "guide_";
	if (call && function && requests_object(function, call))
		return "";
	if (!call || token_is(&rewriter->unit->text, name->first, REALLOCATORS) ||
	    (function && call->value & (function->returned | function->lent)))
		return "any_";
	return NULL;
}

static bool points_to_holder_under_casts(struct node *pointer)
{
	return points_to_holder(without_casts(pointer)->type);
}

/* As in the usual way to read an unaligned integer, which must stay as cheap as a load. */
static bool is_local_number(const struct unit *unit, struct node *address)
{
	struct node *place = place_at(unit, address);

	return place && local_named(unit, place) && !is_array(place->type) &&
	       !holds_pointers(place->type);
}

static const char *replacement_for_copy(const struct rewriter *rewriter, struct node *call)
{
	const struct unit *unit = rewriter->unit;
	struct node *to = child_at(call, 1), *from = child_at(call, 2);

	if (call->children.count != 4 || is_local_number(unit, from))
		return NULL;
	if (is_local_number(unit, to) && !points_to_holder_under_casts(from)) {
		bool reads_word = clang_Type_getSizeOf(place_at(unit, to)->type) == WORD_BYTES &&
				  calls(unit, call, "memcpy __builtin_memcpy");

		return reads_word && is_untyped(rewriter, from) ? "tobj_cc_read_word_" : NULL;
	}
	if (calls(unit, call, "memset __builtin_memset"))
		return "tobj_cc_checked_memset_";
	if (calls(unit, call, "mempcpy"))
		return "tobj_cc_checked_mempcpy_";
	if (points_to_holder_under_casts(to) && points_to_holder_under_casts(from))
		return "tobj_cc_copy_holders_";
	if (calls(unit, call, "memmove __builtin_memmove"))
		return "tobj_cc_checked_memmove_";
	return "tobj_cc_checked_memcpy_";
}

/* The name may also be used as a value, as in `destructor = free`. NULL leaves it as it is. */
static const char *replacement_for(const struct rewriter *rewriter, struct node *name)
{
	const struct unit *unit = rewriter->unit;
	struct node *user = with_casts(name)->parent, *call = callee_of(user) == name ? user : NULL;
	const char *text = node_text(unit, name);

	if (token_is(&unit->text, name->first, ALLOCATORS " " OUT_ALLOCATORS)) {
		const char *variant = allocator_variant(rewriter, name, call);

		return variant ? xasprintf("tobj_cc_%s_%s", text, variant) : NULL;
	}
	if (token_is(&unit->text, name->first, "free"))
		return "tobj_cc_free_";
	if (token_is(&unit->text, name->first, "malloc_usable_size"))
		return "tobj_cc_usable_size_";
	if (!call || !rewriter->function)
		return NULL;
	if (calls_library(unit, call, "munmap qsort getline getdelim"))
		return xasprintf("tobj_cc_%s_", text);
	if (calls_library(unit, call, "memcpy memmove mempcpy memset") ||
	    calls(unit, call, "__builtin_memcpy __builtin_memmove __builtin_memset"))
		return replacement_for_copy(rewriter, call);
	return NULL;
}

void rewrite_library_name(struct rewriter *rewriter, struct node *name)
{
	CXCursor declared = clang_getCursorReferenced(name->cursor);

	if (declared.kind != CXCursor_FunctionDecl ||
	    clang_getCursorLinkage(declared) != CXLinkage_External)
		return;

	struct node *declaration = declaration_of(rewriter->unit, name);

	/* The program defines a function of this name itself. */
	if (declaration && declaration->function)
		return;

	const char *replacement = replacement_for(rewriter, name);

	if (replacement)
		text_replace(&rewriter->unit->text, name->first, replacement);
}
