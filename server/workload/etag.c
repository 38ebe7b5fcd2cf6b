#include "server/workload/etag.h"

#include <inttypes.h>

/* FNV-1a, over the fields one by one, since the structs have padding. */
#define FNV_BASIS UINT64_C(0xcbf29ce484222325)
#define FNV_PRIME UINT64_C(0x100000001b3)

static void add_number(uint64_t *hash, uint64_t number)
{
	for (int shift = 0; shift < 64; shift += 8)
		*hash = (*hash ^ (uint8_t)(number >> shift)) * FNV_PRIME;
}

static void add_real(uint64_t *hash, double number)
{
	uint64_t bits;

	memcpy(&bits, &number, sizeof(bits));
	add_number(hash, bits);
}

static void add_text(uint64_t *hash, const char *text)
{
	do
		*hash = (*hash ^ (uint8_t)*text) * FNV_PRIME;
	while (*text++);
}

static void add_limits(uint64_t *hash, const struct limits *limits)
{
	add_number(hash, limits->has_fast_min ? limits->fast_min : UINT64_MAX);
	add_number(hash, limits->has_fast_max ? limits->fast_max : UINT64_MAX);
	add_real(hash, limits->has_max_slowdown ? limits->max_slowdown : -1);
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

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		add_number(&hash, numbers[i]);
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

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		add_real(&hash, numbers[i]);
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
