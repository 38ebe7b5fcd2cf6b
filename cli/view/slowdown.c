#include "cli/view/slowdown.h"

#include <string.h>

#include "cli/view/words.h"
#include "common/alloc.h"
#include "common/cleanup.h"
#include "common/text.h"

struct short_text format_range(double low, double high)
{
	struct short_text range;

	snprintf(range.text, sizeof(range.text), "%.1f - %.1f%%", low * 100, high * 100);
	return range;
}

static struct short_text cause_of(const Tierd__V1__SlowdownPart *part)
{
	struct short_text words;

	text_escape(part->cause, words.text, sizeof(words.text));
	for (char *at = words.text; (at = strchr(at, '_'));)
		*at = ' ';
	return words;
}

char *format_causes(const Tierd__V1__Slowdown *slowdown)
{
	char *text = xstrdup("");

	for (size_t i = 0; i < slowdown->n_parts; i++) {
		autofree char *before = text;

		text = xasprintf("%s%s%s %s", before, i ? ", " : "",
				 cause_of(slowdown->parts[i]).text,
				 format_percent(slowdown->parts[i]->value).text);
	}
	return text;
}

void print_slowdown(const Tierd__V1__Slowdown *slowdown)
{
	if (!slowdown || !slowdown->n_parts)
		return;
	printf("Its slowdown is %s (%s, %s):\n", format_percent(slowdown->value).text,
	       format_range(slowdown->low, slowdown->high).text,
	       ENUM_WORD(tierd__v1__basis, slowdown->basis));
	for (size_t i = 0; i < slowdown->n_parts; i++) {
		const Tierd__V1__SlowdownPart *part = slowdown->parts[i];

		printf("  %s: %s (%s, %s)\n", cause_of(part).text, format_percent(part->value).text,
		       format_range(part->low, part->high).text,
		       ENUM_WORD(tierd__v1__basis, part->basis));
	}
}
