#include "shim/compiler/edits.h"

#include <stdarg.h>

/* No C source has it, whereas a string or a path may have an @. */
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
