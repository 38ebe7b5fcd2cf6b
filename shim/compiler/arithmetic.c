#include "shim/compiler/arithmetic.h"

#include "shim/compiler/report.h"

/* The address that an operand is, or that it has turned into a word; otherwise NULL. */
static struct node *address_in(struct node *operand)
{
	if (is_data_address(operand->type))
		return operand;
	if (is_address_as_word(operand))
		return without_casts(operand);
	return NULL;
}

static bool may_be_different_objects(struct rewriter *rewriter, struct node *a, struct node *b)
{
	origins of_a = origins_of(rewriter->unit, rewriter->function, a);
	origins of_b = origins_of(rewriter->unit, rewriter->function, b);
	bool is_one_parameter = __builtin_popcountl(of_a) == 1 && of_a & FROM_PARAMETERS;

	if (of_a == of_b && is_one_parameter)
		return false;
	return of_a || of_b;
}

/* Most comparisons are the `at < end` of a loop, which must stay free of checks. */
static bool may_order_objects(const struct unit *unit, struct node *operand)
{
	struct node *inner = without_casts(operand);

	return is_integer(operand->type) || pointee_of(inner->type).kind == CXType_Void ||
	       is_guide(unit, inner);
}

/* What a difference is divided by. It is not positive for an array of variable length. */
static long long element_size(const struct node *operand)
{
	if (is_integer(operand->type) || pointee_of(operand->type).kind == CXType_Void)
		return 1;
	if (pointee_of(operand->type).kind == CXType_VariableArray)
		return 0;
	return clang_Type_getSizeOf(pointee_of(operand->type));
}

/* As in `strchr(text, ' ') - text`, which is checked too but is not worth a line of the report. */
static bool looks_like_length(const struct unit *unit, struct node *left, struct node *right)
{
	autofree char *end = node_text(unit, left), *start = node_text(unit, right);

	return strstr(end, start);
}

void check_arithmetic(struct rewriter *rewriter, struct node *node)
{
	struct unit *unit = rewriter->unit;

	/* OpenMP takes only a few forms of condition in its loops. */
	if (node->kind != CXCursor_BinaryOperator || !is_operator(unit, node, "- < > <= >=") ||
	    rewriter->function->is_parallel)
		return;

	struct node *left = child_at(node, 0), *right = child_at(node, 1);
	struct token *sign = left->last + 1;
	const char *site = site_of(node->first);

	if (!address_in(left) || !address_in(right) ||
	    !may_be_different_objects(rewriter, address_in(left), address_in(right)))
		return;
	if (is_operator(unit, node, "-")) {
		if (element_size(left) <= 0)
			return;
		wrap(rewriter, node, "((%s)(tobj_cc_difference_((unsigned long)(@), %s) / %lld))",
		     is_unsigned(node->type) ? "unsigned long" : "long", site, element_size(left));
	} else {
		if (!may_order_objects(unit, left) && !may_order_objects(unit, right))
			return;
		/* hides_no_address() has pinned the operands of a signed comparison. */
		if (is_integer(left->type) && !is_unsigned(left->type))
			return;
		wrap(rewriter, node, "(tobj_cc_order_((unsigned long)(@), %s) %s 0)", site,
		     text_between(&unit->text, sign, sign));
	}
	text_replace(&unit->text, sign, "), (unsigned long)(");
	if (!looks_like_length(unit, left, right))
		report_pin(node->first, "two objects",
			   "only if these addresses lie in different ones");
}
