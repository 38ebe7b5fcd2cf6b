#include "server/host/node_set.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

static bool next_range(const char **text, unsigned long *first, unsigned long *last)
{
	const char *start = *text + strspn(*text, ", ");
	char *end;

	if (!isdigit((unsigned char)*start))
		return false;
	*first = *last = strtoul(start, &end, 10);
	if (*end == '-' && isdigit((unsigned char)end[1]))
		*last = strtoul(end + 1, &end, 10);
	*text = end;
	return true;
}

const char *node_set_parse(struct node_set *set, const char *text)
{
	*set = (struct node_set){ 0 };
	for (unsigned long first, last; next_range(&text, &first, &last);) {
		if (first > last || last >= NODE_IDS)
			return NULL;
		while (first <= last)
			node_set_add(set, first++);
	}
	return text;
}

bool list_has(const char *text, unsigned number)
{
	for (unsigned long first, last; next_range(&text, &first, &last);)
		if (first <= number && number <= last)
			return true;
	return false;
}

void node_set_fill(struct node_set *set)
{
	memset(set, 0xff, sizeof(*set));
}

void node_set_intersect(struct node_set *set, const struct node_set *other)
{
	for (unsigned i = 0; i < NODE_IDS / 64; i++)
		set->bits[i] &= other->bits[i];
}
