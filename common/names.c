#include "common/names.h"

#include <stdio.h>
#include <string.h>

#include "common/macros.h"
#include "common/text.h"

enum {
	LONGEST_NAME = 64
};

static char fold(char c)
{
	if (c == '_')
		return '-';
	return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

bool names_match(const char *a, const char *b)
{
	while (*a && fold(*a) == fold(*b)) {
		a++;
		b++;
	}
	return !*a && !*b;
}

void name_normalise(char *name)
{
	for (; *name; name++)
		*name = fold(*name);
}

size_t names_distance(const char *given, const char *name)
{
	size_t row[LONGEST_NAME + 1], length = strnlen(name, LONGEST_NAME);
	size_t given_length = strnlen(given, LONGEST_NAME);

	for (size_t j = 0; j <= length; j++)
		row[j] = j;
	for (size_t i = 0; i < given_length; i++) {
		size_t diagonal = row[0]++;

		for (size_t j = 1; j <= length; j++) {
			size_t replaced = diagonal + (fold(given[i]) != fold(name[j - 1]));

			diagonal = row[j];
			row[j] = MIN(replaced, MIN(row[j], row[j - 1]) + 1);
		}
	}
	return given_length >= 3 && given_length < length && !row[given_length] ? 1 : row[length];
}

void suggester_offer(struct suggester *suggester, const char *name)
{
	size_t distance = names_distance(suggester->given, name), used = strlen(suggester->choices);

	if (!suggester->nearest || distance < suggester->distance) {
		suggester->nearest = name;
		suggester->distance = distance;
	}
	if (used + strlen(name) + 3 <= sizeof(suggester->choices))
		snprintf(suggester->choices + used, sizeof(suggester->choices) - used, "%s%s",
			 used ? ", " : "", name);
}

void suggester_explain(const struct suggester *suggester, const char *kind, char *message,
		       size_t size)
{
	char given[LONGEST_NAME];

	text_escape(suggester->given, given, sizeof(given));
	if (suggester->nearest && suggester->distance <= MAX(2, strlen(suggester->nearest) / 3))
		snprintf(message, size, "unknown %s '%s'; did you mean '%s'?", kind, given,
			 suggester->nearest);
	else
		snprintf(message, size, "unknown %s '%s'; choose from: %s", kind, given,
			 suggester->choices);
}
