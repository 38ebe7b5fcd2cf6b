#include "server/workload/etag.h"

#include <inttypes.h>

/* FNV-1a, over the fields one by one, since the structs have padding. */
#define FNV_BASIS UINT64_C(0xcbf29ce484222325)
#define FNV_PRIME UINT64_C(0x100000001b3)

static void add_bytes(uint64_t *hash, const void *bytes, size_t size)
{
	for (size_t i = 0; i < size; i++)
		*hash = (*hash ^ ((const uint8_t *)bytes)[i]) * FNV_PRIME;
}

static void add_text(uint64_t *hash, const char *text)
{
	add_bytes(hash, text, strlen(text) + 1);
}

static void add_limits(uint64_t *hash, const struct limits *limits)
{
	const uint64_t numbers[] = { limits->has_fast_min ? limits->fast_min : UINT64_MAX,
				     limits->has_fast_max ? limits->fast_max : UINT64_MAX };
	double max_slowdown = limits->has_max_slowdown ? limits->max_slowdown : -1;

	add_bytes(hash, numbers, sizeof(numbers));
	add_bytes(hash, &max_slowdown, sizeof(max_slowdown));
	add_text(hash, limits->policy);
}

/* Spreads the last bytes over all bits, so that a sum of etags is as good as each. */
static uint64_t finish(uint64_t hash)
{
	hash = (hash ^ hash >> 32) * UINT64_C(0xbf58476d1ce4e5b9);
	return (hash ^ hash >> 29) ?: 1;
}

uint64_t assignment_etag(const struct stored_assignment *stored)
{
	const struct rule *rule = &stored->rule;
	const uint64_t numbers[] = { rule->selector.kind, rule->selector.has_user,
				     rule->selector.uid,  rule->children,
				     rule->limits.unset,  stored->start_time,
				     stored->by_admin };
	uint64_t hash = FNV_BASIS;

	add_bytes(&hash, numbers, sizeof(numbers));
	add_text(&hash, rule->selector.value);
	add_text(&hash, rule->class_name);
	add_text(&hash, stored->owner);
	add_limits(&hash, &rule->limits);
	return finish(hash);
}

uint64_t class_etag(const struct qos_class *class)
{
	const double numbers[] = { class->priority,	  class->weight,
				   class->tiers,	  class->sample_interval_us,
				   class->demote_after_s, class->swap_after_s,
				   class->window_ms,	  class->promotion_target,
				   class->drop_cache };
	uint64_t hash = FNV_BASIS;

	add_bytes(&hash, numbers, sizeof(numbers));
	add_text(&hash, class->name);
	add_text(&hash, class->owner);
	add_limits(&hash, &class->limits);
	return finish(hash);
}

struct short_text etag_text(uint64_t etag)
{
	struct short_text out = { "absent" };

	if (etag != ETAG_ABSENT)
		snprintf(out.text, sizeof(out.text), "%016" PRIx64, etag);
	return out;
}

bool class_is_exported(const struct qos_class *class, const char *owner)
{
	return !*owner || !strcmp(class->owner, owner);
}

/* A pid means nothing later or elsewhere, so it is left out unless it was declared. */
bool assignment_is_exported(const struct assignment *assignment, const char *owner)
{
	const struct stored_assignment *stored = &assignment->stored;

	return assignment->origin == ORIGIN_API && (!*owner || !strcmp(stored->owner, owner)) &&
	       (stored->rule.selector.kind != SELECT_PID || *stored->owner);
}

uint64_t export_etag(const struct workloads *workloads, const char *owner)
{
	uint64_t sum = ETAG_ABSENT;

	vec_each(class, &workloads->classes.defined)
		if (class_is_exported(class, owner))
			sum += class_etag(class);
	vec_each(assignment, &workloads->assignments.list)
		if (assignment_is_exported(*assignment, owner))
			sum += assignment_etag(&(*assignment)->stored);
	return sum;
}
