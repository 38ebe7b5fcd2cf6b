#include "shim/compiler/edits.h"

#include <stdarg.h>

/* Replaces the form's @ before formatting, because the arguments may have an @ of their own. */
#define NODE_MARK '\001'

void wrap(struct rewriter *rewriter, struct node *node, const char *form, ...)
{
	autofree char *marked = xstrdup(form), *text = NULL;
	va_list arguments;

	*strchr(marked, '@') = NODE_MARK;
	va_start(arguments, form);
	if (vasprintf(&text, marked, arguments) < 0)
		abort();
	va_end(arguments);

	char *after = strchr(text, NODE_MARK);

	*after++ = '\0';
	text_wrap(&rewriter->unit->text, node->first, node->last, text, after);
}

const char *value_type(const struct rewriter *rewriter, const struct node *node)
{
	autofree char *text = node_text(rewriter->unit, node);

	/* The comma drops the qualifiers, and turns an array into a pointer. */
	return xasprintf("__typeof__((void)0, (%s))", text);
}

const char *place_type(const struct rewriter *rewriter, const struct node *node)
{
	autofree char *text = node_text(rewriter->unit, node);

	return xasprintf("__typeof__(%s)", text);
}

const char *site_of(const struct token *token)
{
	return xasprintf("\"%s:%u\"", token->file, token->line);
}
