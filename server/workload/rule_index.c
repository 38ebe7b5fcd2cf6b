#include "server/workload/rule_index.h"

#include "common/text.h"
#include "server/workload/match.h"

static int compare(const struct assignment *assignment, enum selector_kind kind, const char *value)
{
	const struct selector *selector = &rule_of(assignment)->selector;

	return COMPARE(selector->kind, kind) ?: strcmp(selector->value, value);
}

static int by_selector(const void *left, const void *right)
{
	const struct selector *other = &rule_of(*(struct assignment *const *)right)->selector;

	return compare(*(struct assignment *const *)left, other->kind, other->value);
}

void rule_index_sort(rule_index *index)
{
	vec_sort(index, by_selector);
}

void rule_index_find(const rule_index *index, enum selector_kind kind, const char *value,
		     rule_index *found)
{
	for (size_t at = vec_position(rule, index, compare(*rule, kind, value) < 0);
	     at < index->count && !compare(index->items[at], kind, value); at++)
		vec_push(found, index->items[at]);
}

/* `path` has been cut off after the component in question. */
static void find_at_level(const rule_index *index, const char *path, rule_index *found)
{
	const char *name = strrchr(path, '/') + 1;
	char template[SELECTOR_SIZE];

	rule_index_find(index, SELECT_CGROUP, path, found);
	rule_index_find(index, SELECT_UNIT, name, found);
	if (unit_template(name, strlen(name), template))
		rule_index_find(index, SELECT_UNIT, template, found);
}

void rule_index_find_around(const rule_index *index, const char *path, rule_index *found)
{
	autovec rule_index named = { 0 };
	autofree char *level = xstrdup(path);
	struct pod pod;

	rule_index_find(index, SELECT_CGROUP, "/", &named);
	for (char *slash; (slash = strrchr(level, '/')); *slash = '\0')
		if (slash[1])
			find_at_level(index, level, &named);
	if (cgroup_pod(path, &pod))
		rule_index_find(index, SELECT_POD, pod.uid, &named);
	vec_each(rule, &named)
		if (cgroup_matches(path, &rule_of(*rule)->selector))
			vec_push(found, *rule);
}

struct assignment *rule_index_best(const rule_index *index)
{
	struct assignment *best = NULL;

	vec_each(rule, index)
		if (assignment_outranks(*rule, best))
			best = *rule;
	return best;
}
