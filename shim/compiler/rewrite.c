#include "shim/compiler/rewrite.h"

#include "shim/compiler/flow.h"

struct rewriter {
	struct unit *unit;
	struct node *outermost; /* the declaration that we are in */
	VEC(long long) cleanup_sizes;
	unsigned nr_names;
};

static void wrap(struct rewriter *rewriter, struct node *node, const char *before,
		 const char *after)
{
	text_wrap(&rewriter->unit->text, node->first, node->last, before, after);
}

/* The start of a cast to the type of an expression; the comma drops its qualifiers. */
static char *cast_like(struct rewriter *rewriter, const char *star, const struct node *node)
{
	autofree char *text = node_text(rewriter->unit, node);

	return xasprintf("((__typeof__((void)0, %s(%s)))", star, text);
}

static void rewrite_read(struct rewriter *rewriter, struct node *guide)
{
	enum use use = use_of(rewriter->unit, guide);

	if (use == USE_NULL_TEST) {
		wrap(rewriter, guide, "tobj_cc_test_(&", ")");
	} else if (use == USE_READ || use == USE_TAKE) {
		autofree char *cast = cast_like(rewriter, "", guide);
		autofree char *before = xasprintf("%stobj_cc_get_(&", cast);

		wrap(rewriter, guide, before, "))");
	} else if (use == USE_TRANSFER) {
		wrap(rewriter, guide, "&", "");
	}
}

static void rewrite_store(struct rewriter *rewriter, struct node *assignment)
{
	struct unit *unit = rewriter->unit;
	struct node *target = child_at(assignment, 0),
		    *value = without_casts(child_at(assignment, 1));
	autofree char *cast = cast_like(rewriter, "", target);
	autofree char *before = xasprintf("%stobj_cc_store_(&", cast);

	if (is_guide(unit, value) && use_of(unit, value) == USE_TRANSFER)
		wrap(rewriter, assignment, "tobj_cc_transfer_(&", ")");
	else if (value_is_used(assignment))
		wrap(rewriter, assignment, before, "))");
	else
		wrap(rewriter, assignment, "tobj_cc_store_(&", ")");
	text_replace(&unit->text, target->last + 1, ",");
}

static void rewrite_atomic(struct rewriter *rewriter, struct node *node,
			   const struct atomic *atomic)
{
	struct text *text = &rewriter->unit->text;
	autofree char *cast = cast_like(rewriter, "*", atomic_operand(node, 0));

	if (atomic->gives_pointer)
		wrap(rewriter, node, cast, ")");
	text_replace(text, node->first, atomic->helper);
	for (struct token *token = atomic_operand(node, atomic->nr_operands - 1)->last + 1;
	     token < node->last; token++)
		text_replace(text, token, "");
}

/* Calls, each followed by a comma, that make guides of the pointers in a new holder. */
static char *claims(const char *holder, CXType type)
{
	autovec offset_list offsets = { 0 };
	char *result;
	size_t size;
	FILE *out = open_memstream(&result, &size);

	list_guides(type, 0, &offsets);
	vec_each(offset, &offsets)
		fprintf(out, "tobj_cc_claim_(%s, %zu), ", holder, *offset);
	fclose(out);
	return result;
}

/* `*node = (struct node){ ... }`. The value comes first, as it may read the old guides. */
static void rewrite_holder_assignment(struct rewriter *rewriter, struct node *assignment)
{
	struct node *target = child_at(assignment, 0);
	autofree char *claimed = sets_a_guide(rewriter->unit, child_at(assignment, 1))
					 ? claims("tobj_to_", target->type)
					 : xstrdup("");
	autofree char *after = xasprintf("; tobj_cc_forget_(tobj_to_, sizeof(*tobj_to_)); "
					 "*tobj_to_ = tobj_from_; %s(void)0; })",
					 claimed);

	wrap(rewriter, assignment, "({ __auto_type tobj_to_ = &", after);
	text_replace(&rewriter->unit->text, target->last + 1, "; __auto_type tobj_from_ =");
}

/* A function that empties the guides of a variable of this size, defined before its first use. */
static void define_cleanup(struct rewriter *rewriter, long long size)
{
	struct token *start = rewriter->outermost->first;

	vec_each(defined, &rewriter->cleanup_sizes)
		if (*defined == size)
			return;
	vec_push(&rewriter->cleanup_sizes, size);

	autofree char *definition = xasprintf(
		" static __inline__ void tobj_forget_%lld_(const volatile void *variable) "
		"{ tobj_cc_forget_(variable, %lld); }",
		size, size);

	while (!token_is(&rewriter->unit->text, start - 1, "; }"))
		start--;
	text_wrap(&rewriter->unit->text, start - 1, start - 1, "", definition);
}

static struct token *end_of_declarator(const struct text *text, struct token *name)
{
	while (name[1].length && !token_is(text, name + 1, "= , ;"))
		name = token_is(text, name + 1, "( [") ? token_closing(text, name + 1) : name + 1;
	return name;
}

static void rewrite_local_holder(struct rewriter *rewriter, struct node *variable)
{
	struct text *text = &rewriter->unit->text;
	long long size = clang_Type_getSizeOf(variable->type);
	struct node *initialiser = initialiser_of(variable);
	struct token *end = end_of_declarator(text, variable->name);
	autofree char *cleanup =
		xasprintf(" __attribute__((__cleanup__(tobj_forget_%lld_)))", size);

	define_cleanup(rewriter, size);
	text_wrap(text, end, end, "", cleanup);
	if (!initialiser || !sets_a_guide(rewriter->unit, initialiser))
		return;

	/* One more declarator, so that this also works at the head of a for loop. */
	autofree char *name = text_between(text, variable->name, variable->name);
	autofree char *address = xasprintf("&%s", name);
	autofree char *claimed = claims(address, variable->type);
	autofree char *after =
		xasprintf(", *tobj_claimed_%u_ = (%s(void *)0)", rewriter->nr_names++, claimed);

	wrap(rewriter, initialiser, "", after);
}

static void rewrite_allocation(struct rewriter *rewriter, struct node *call)
{
	struct unit *unit = rewriter->unit;
	struct function *function = rewriter->outermost->function;
	enum conversion conversion =
		function ? conversion_of(unit, function, call) : CONVERT_NOTHING;

	if (conversion == CONVERT_ALLOCATOR) {
		autofree char *name = node_text(unit, callee_of(call));
		autofree char *helper = xasprintf("tobj_cc_%s_", name);

		text_replace(&unit->text, callee_of(call)->first, helper);
	} else if (conversion == CONVERT_RESULT) {
		autofree char *cast = cast_like(rewriter, "", call);
		autofree char *before = xasprintf("%stobj_cc_rehome_(", cast);

		wrap(rewriter, call, before, "))");
	}
}

static bool points_to_holder_under_casts(struct node *pointer)
{
	return points_to_holder(pointer->type) ||
	       (pointer != without_casts(pointer) &&
		points_to_holder_under_casts(last_child(pointer)));
}

/* Any struct may be the first member of one that does. */
static bool may_hold_guides(struct node *pointer)
{
	enum CXTypeKind kind = pointee_of(without_casts(pointer)->type).kind;

	return kind == CXType_Void || kind == CXType_Record ||
	       points_to_holder_under_casts(pointer);
}

static const char *replacement_for(const struct unit *unit, struct node *name)
{
	const struct text *text = &unit->text;
	struct node *call = with_casts(name)->parent;
	struct node *first = callee_of(call) == name ? child_at(call, 1) : NULL;

	if (token_is(text, name->first, "free"))
		return !first || may_hold_guides(first) ? "tobj_cc_free_holder_" : "tobj_cc_free_";
	if (token_is(text, name->first, "realloc"))
		return "tobj_cc_realloc_any_";
	if (token_is(text, name->first, "reallocarray"))
		return "tobj_cc_reallocarray_any_";
	if (token_is(text, name->first, "malloc_usable_size"))
		return "tobj_cc_usable_size_";
	if (token_is(text, name->first, "memset munmap") && first &&
	    points_to_holder_under_casts(first))
		return token_is(text, name->first, "memset") ? "tobj_cc_memset_"
							     : "tobj_cc_munmap_";
	return NULL;
}

static void rewrite_library_name(struct unit *unit, struct node *name)
{
	const char *replacement = name->first->replacement ? NULL : replacement_for(unit, name);
	CXCursor declared = clang_getCursorReferenced(name->cursor);

	if (replacement && declared.kind == CXCursor_FunctionDecl &&
	    clang_getCursorLinkage(declared) == CXLinkage_External)
		text_replace(&unit->text, name->first, replacement);
}

static void rewrite_guide_operation(struct rewriter *rewriter, struct node *node)
{
	struct unit *unit = rewriter->unit;
	const struct atomic *atomic = atomic_of(unit, node);

	if (atomic)
		rewrite_atomic(rewriter, node, atomic);
	else if (is_guide(unit, node))
		rewrite_read(rewriter, node);
	else if (assigned_guide(unit, node))
		rewrite_store(rewriter, node);
	else if (is_operator(unit, node, "=") && node->type.kind == CXType_Record &&
		 holds_guides(node->type))
		rewrite_holder_assignment(rewriter, node);
	else if (node->kind == CXCursor_VarDecl && is_automatic(node) && holds_guides(node->type))
		rewrite_local_holder(rewriter, node);
	else
		rewrite_allocation(rewriter, node);
}

static void rewrite(struct rewriter *rewriter, struct node *node)
{
	if (is_unevaluated(rewriter->unit, node))
		return;
	if (rewriter->unit->annotated)
		rewrite_guide_operation(rewriter, node);
	if (node->kind == CXCursor_DeclRefExpr)
		rewrite_library_name(rewriter->unit, node);
	each_child(child, node)
		rewrite(rewriter, child);
}

void rewrite_unit(struct unit *unit)
{
	struct rewriter rewriter = { .unit = unit };

	each_child(node, &unit->root) {
		rewriter.outermost = node;
		rewrite(&rewriter, node);
	}
	vec_free(&rewriter.cleanup_sizes);
}
