#include "shim/compiler/accesses.h"

/* A guide that is stored to, or whose address is taken, is left to the node around it. */
static void rewrite_read(struct rewriter *rewriter, struct node *guide)
{
	enum use use = use_of(rewriter->unit, guide);

	if (use == USE_NULL_TEST)
		wrap(rewriter, guide, "tobj_cc_test_(&@)");
	else if (use == USE_READ)
		wrap(rewriter, guide, "((%s)tobj_cc_get_(&@))", value_type(rewriter, guide));
	else if (use == USE_COPY)
		wrap(rewriter, guide, "&@");
}

/* `guide = value` becomes `tobj_cc_store_(&guide, value)`. */
static void rewrite_store(struct rewriter *rewriter, struct node *assignment)
{
	struct unit *unit = rewriter->unit;
	struct node *target = child_at(assignment, 0);
	struct node *value = without_conversions(child_at(assignment, 1));

	if (is_guide(unit, value) && use_of(unit, value) == USE_COPY)
		wrap(rewriter, assignment, "tobj_cc_copy_pointer_(&@)");
	else if (value_is_used(assignment))
		wrap(rewriter, assignment, "((%s)tobj_cc_store_(&@))",
		     value_type(rewriter, target));
	else
		wrap(rewriter, assignment, "tobj_cc_store_(&@)");
	text_replace(&unit->text, target->last + 1, ",");
}

/* The built-in becomes its helper, without the memory orders: the helpers use the strongest. */
static void rewrite_atomic(struct rewriter *rewriter, struct node *node,
			   const struct atomic *atomic)
{
	struct unit *unit = rewriter->unit;
	struct node *guide = atomic_operand(node, 0);

	if (atomic->gives_pointer)
		wrap(rewriter, node, "((__typeof__((void)0, *(%s)))@)", node_text(unit, guide));
	text_replace(&unit->text, node->first, atomic->helper);
	for (struct token *token = atomic_operand(node, atomic->nr_operands - 1)->last + 1;
	     token < node->last; token++)
		text_replace(&unit->text, token, "");
	if (!atomic->result)
		return;
	/* With a site the helper pins what it finds, which a tracked variable does not need. */
	if (variable_at(unit, atomic_operand(node, atomic->result)))
		text_replace(&unit->text, node->last, ", 0)");
	else
		text_replace(&unit->text, node->last, xasprintf(", %s)", site_of(node->first)));
}

/* The value is read into a temporary, in which each guide becomes an ordinary pointer. */
static void rewrite_holder_read(struct rewriter *rewriter, struct node *holder)
{
	const char *type = value_type(rewriter, holder);

	wrap(rewriter, holder, "(*(%s *)tobj_cc_read_all_((%s[1]){ 0 }, &(@), sizeof(%s)))", type,
	     type, type);
}

static void rewrite_holder_assignment(struct rewriter *rewriter, struct node *assignment)
{
	struct node *target = child_at(assignment, 0);
	const char *type = value_type(rewriter, target);

	if (copies_holder(rewriter->unit, assignment)) {
		wrap(rewriter, assignment, "tobj_cc_copy_holders_(&@, sizeof(%s))", type);
		text_replace(&rewriter->unit->text, target->last + 1, ", &");
		return;
	}
	wrap(rewriter, assignment, "(*(%s *)tobj_cc_assign_(&@ }, sizeof(%s), \"%s\", %s))", type,
	     type, layout_of(target->type), site_of(assignment->first));
	text_replace(&rewriter->unit->text, target->last + 1, xasprintf(", (%s[1]){", type));
}

/* A function that forgets the guides of a variable of this size, defined before its first use. */
static void define_cleanup(struct rewriter *rewriter, long long size)
{
	struct token *start = rewriter->function->definition->first;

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

/*
 * The runtime is told of the variable when it is declared, and again by a cleanup when it goes.
 * The first call is the initialiser of one more declarator, which also works in a for loop's head.
 */
static void rewrite_local_holder(struct rewriter *rewriter, struct node *variable)
{
	struct text *text = &rewriter->unit->text;
	long long size = clang_Type_getSizeOf(variable->type);
	struct node *initialiser = initialiser_of(variable);
	struct token *end = end_of_declarator(text, variable->name);
	struct token *last = initialiser ? initialiser->last : end;
	autofree char *name = text_between(text, variable->name, variable->name);
	autofree char *cleanup =
		xasprintf(" __attribute__((__cleanup__(tobj_forget_%lld_)))", size);
	autofree char *declarator =
		xasprintf(", *tobj_holder_%u_ = tobj_cc_declare_(&%s, %lld, \"%s\", %s)",
			  rewriter->nr_holders++, name, size, layout_of(variable->type),
			  initialiser ? site_of(variable->name) : "0");

	for (struct token *token = variable->parent->first; token < variable->name; token++)
		if (token_is(text, token, "register"))
			text_replace(text, token, "");
	define_cleanup(rewriter, size);
	text_wrap(text, last, last, "", declarator);
	text_wrap(text, end, end, "", cleanup);
}

void rewrite_access(struct rewriter *rewriter, struct node *node)
{
	struct unit *unit = rewriter->unit;
	const struct atomic *atomic = atomic_of(unit, node);

	if (atomic)
		rewrite_atomic(rewriter, node, atomic);
	else if (is_guide(unit, node))
		rewrite_read(rewriter, node);
	else if (assigned_guide(unit, node))
		rewrite_store(rewriter, node);
	else if (reads_holder(unit, node))
		rewrite_holder_read(rewriter, node);
	else if (assigns_holder(unit, node))
		rewrite_holder_assignment(rewriter, node);
	else if (is_declared_holder(unit, node))
		rewrite_local_holder(rewriter, node);
}
