#include "server/workload/assignments.h"

#include <search.h>

static int by_selector(const void *left, const void *right)
{
	const struct assignment *a = left, *b = right;

	return COMPARE(a->origin, b->origin)
		       ?: selectors_compare(&rule_of(a)->selector, &rule_of(b)->selector);
}

struct assignment *assignments_add(struct assignments *assignments,
				   const struct stored_assignment *stored, enum origin origin)
{
	struct assignment *assignment = xnew(struct assignment);

	*assignment = (struct assignment){ .stored = *stored,
					   .origin = origin,
					   .id = ++assignments->last_id };
	vec_push(&assignments->list, assignment);
	if (!tsearch(assignment, &assignments->tree, by_selector))
		abort(); /* out of memory */
	return assignment;
}

static int compare_to_id(const void *id, const void *element)
{
	return COMPARE(*(const uint64_t *)id, (*(struct assignment *const *)element)->id);
}

static struct assignment **slot_of(const struct assignments *assignments, uint64_t id)
{
	if (!assignments->list.count)
		return NULL;
	return bsearch(&id, assignments->list.items, assignments->list.count,
		       sizeof(struct assignment *), compare_to_id);
}

struct assignment *assignments_by_id(const struct assignments *assignments, uint64_t id)
{
	struct assignment **slot = slot_of(assignments, id);

	return slot ? *slot : NULL;
}

void assignments_remove(struct assignments *assignments, struct assignment *assignment)
{
	size_t position = slot_of(assignments, assignment->id) - assignments->list.items;

	vec_remove(&assignments->list, position);
	tdelete(assignment, &assignments->tree, by_selector);
	free(assignment);
}

void assignments_free(struct assignments *assignments)
{
	tdestroy(take_pointer(assignments->tree), free);
	vec_free(&assignments->list);
}

struct assignment *assignments_find(const struct assignments *assignments,
				    const struct selector *selector, enum origin origin)
{
	const struct assignment key = { .stored.rule.selector = *selector, .origin = origin };
	struct assignment *const *found = tfind(&key, &assignments->tree, by_selector);

	return found ? *found : NULL;
}

struct assignment *assignments_best(const struct assignments *assignments,
				    const struct selector *selector)
{
	struct assignment *best = assignments_find(assignments, selector, ORIGIN_API);

	if (!best)
		best = assignments_find(assignments, selector, ORIGIN_CONFIG);
	if (!best)
		best = assignments_find(assignments, selector, ORIGIN_KUBERNETES);
	return best;
}

/* Lower wins: an administrator's assignment, then the pod's class, then a user's, then a shim's. */
static int authority(const struct assignment *assignment)
{
	if (assignment->origin == ORIGIN_SHIM)
		return 3;
	if (!assignment->stored.by_admin)
		return 2;
	return assignment->origin == ORIGIN_KUBERNETES;
}

bool assignment_outranks(const struct assignment *a, const struct assignment *b)
{
	if (!a || !b)
		return a;

	/* After authority the more specific selector wins, and in a tie the API wins. */
	const struct selector *ours = &rule_of(a)->selector, *theirs = &rule_of(b)->selector;

	if (authority(a) != authority(b))
		return authority(a) < authority(b);
	if (ours->kind != theirs->kind)
		return ours->kind < theirs->kind;
	/* Of a process and its ancestors, the nearest started last. */
	if (ours->kind == SELECT_PID && a->stored.start_time != b->stored.start_time)
		return a->stored.start_time > b->stored.start_time;
	if (ours->kind == SELECT_PID)
		return ours->pid > theirs->pid;
	if (ours->kind == SELECT_UNIT &&
	    !strstr(ours->value, ".slice") != !strstr(theirs->value, ".slice"))
		return !strstr(ours->value, ".slice");
	if (ours->has_user != theirs->has_user)
		return ours->has_user;
	if (strlen(ours->value) != strlen(theirs->value))
		return strlen(ours->value) > strlen(theirs->value);
	return a->origin == ORIGIN_API && b->origin != ORIGIN_API;
}
