#include "proto/convert.h"

#include <stdio.h>

#include "common/text.h"

/* The Selector's field numbers are the selector kinds. */
_Static_assert((int)TIERD__V1__SELECTOR__KIND_PID == SELECT_PID &&
		       (int)TIERD__V1__SELECTOR__KIND_COMM == SELECT_COMM &&
		       (int)TIERD__V1__SELECTOR__KIND_POD == SELECT_POD &&
		       (int)TIERD__V1__SELECTOR__KIND_UNIT == SELECT_UNIT &&
		       (int)TIERD__V1__SELECTOR__KIND_CGROUP == SELECT_CGROUP,
	       "selector kinds");

/* DropCache is enum drop_cache, after the UNSPECIFIED that begins every enumeration. */
_Static_assert(TIERD__V1__DROP_CACHE__DROP_CACHE_AUTO == DROP_CACHE_AUTO + 1 &&
		       TIERD__V1__DROP_CACHE__DROP_CACHE_ON == DROP_CACHE_ON + 1 &&
		       TIERD__V1__DROP_CACHE__DROP_CACHE_OFF == DROP_CACHE_OFF + 1,
	       "drop-cache values");

void selector_to_message(const struct selector *selector, Tierd__V1__Selector *message)
{
	tierd__v1__selector__init(message);
	message->kind_case = (Tierd__V1__Selector__KindCase)selector->kind;
	if (selector->kind == SELECT_PID)
		message->pid = selector->pid;
	else
		message->comm = (char *)selector->value; /* the strings share a union */
	if (selector->has_user)
		message->user_case = TIERD__V1__SELECTOR__USER_UID;
	message->uid = selector->uid;
}

bool selector_from_message(struct selector *selector, const Tierd__V1__Selector *message,
			   struct error *error)
{
	char pid[16];

	if (!message || !message->kind_case)
		return fail(error, "the request needs a selector");

	bool by_pid = message->kind_case == TIERD__V1__SELECTOR__KIND_PID;

	if (by_pid)
		snprintf(pid, sizeof(pid), "%u", message->pid);
	return selector_set(selector, (enum selector_kind)message->kind_case,
			    by_pid ? pid : message->comm, error) &&
	       (!message->user_case || selector_set_uid(selector, message->uid, error));
}

void limits_to_message(const struct limits *limits, Tierd__V1__Limits *message)
{
	tierd__v1__limits__init(message);
	if (limits->has_fast_min)
		message->fast_min_case = TIERD__V1__LIMITS__FAST_MIN_FAST_MIN_BYTES;
	if (limits->has_fast_max)
		message->fast_max_case = TIERD__V1__LIMITS__FAST_MAX_FAST_MAX_BYTES;
	if (limits->has_max_slowdown)
		message->slowdown_budget_case = TIERD__V1__LIMITS__SLOWDOWN_BUDGET_MAX_SLOWDOWN;
	message->fast_min_bytes = limits->fast_min;
	message->fast_max_bytes = limits->fast_max;
	message->max_slowdown = limits->max_slowdown;
	message->policy = (char *)limits->policy;
}

bool limits_from_message(struct limits *limits, const Tierd__V1__Limits *message,
			 struct error *error)
{
	*limits = (struct limits){ 0 };
	if (!message)
		return true;
	if ((limits->has_fast_min = message->fast_min_case))
		limits->fast_min = message->fast_min_bytes;
	if ((limits->has_fast_max = message->fast_max_case))
		limits->fast_max = message->fast_max_bytes;
	if ((limits->has_max_slowdown = message->slowdown_budget_case))
		limits->max_slowdown = message->max_slowdown;
	if (limits->fast_min > INT64_MAX || limits->fast_max > INT64_MAX)
		return fail(error, "a size must be below 2^63 bytes");
	if (!text_copy(limits->policy, message->policy))
		return fail(error, "the policy is longer than %d bytes", POLICY_SIZE - 1);
	return limits_check(limits, error);
}

size_t unset_limits_to_keys(const struct limits *limits, char *keys[LIMIT_KEYS])
{
	size_t count = 0;

	for (enum limit limit = 0; limit < LIMIT_KEYS; limit++)
		if (limits->unset & 1 << limit)
			keys[count++] = (char *)limit_key(limit);
	return count;
}

bool unset_limits_from_keys(struct limits *limits, char *const *keys, size_t count,
			    struct error *error)
{
	const bool given[LIMIT_KEYS] = { limits->has_fast_min, limits->has_fast_max,
					 limits->has_max_slowdown, *limits->policy };

	for (size_t i = 0; i < count; i++)
		if (!limits_set(limits, keys[i], "none", error))
			return false;
	for (enum limit limit = 0; limit < LIMIT_KEYS; limit++)
		if (given[limit] && limits->unset & 1 << limit)
			return fail(error, "%s is both given and unset", limit_key(limit));
	return true;
}

void class_to_message(const struct qos_class *class, struct class_message *message)
{
	Tierd__V1__QosClass *out = &message->class;

	tierd__v1__qos_class__init(out);
	limits_to_message(&class->limits, &message->limits);
	out->name = (char *)class->name;
	out->owner = (char *)class->owner;
	out->priority = class->priority;
	out->weight = class->weight;
	out->limits = &message->limits;
	out->tiers = message->tiers;
	for (unsigned i = 0; i < ARRAY_SIZE(message->tiers); i++)
		if (class->tiers & 1 << i)
			out->tiers[out->n_tiers++] = TIERD__V1__TIER__TIER_FAST + i;
	out->sample_interval_us = class->sample_interval_us;
	out->demote_after_s = class->demote_after_s;
	out->swap_after_s = class->swap_after_s;
	out->window_ms = class->window_ms;
	out->promotion_target = class->promotion_target;
	out->drop_cache = (Tierd__V1__DropCache)(class->drop_cache + 1);
}

bool class_from_message(struct qos_class *class, const Tierd__V1__QosClass *message,
			struct error *error)
{
	if (!message)
		return fail(error, "the request needs a class");
	*class = (struct qos_class){
		.priority = message->priority,
		.weight = message->weight,
		.sample_interval_us = message->sample_interval_us,
		.demote_after_s = message->demote_after_s,
		.swap_after_s = message->swap_after_s,
		.window_ms = message->window_ms,
		.promotion_target = message->promotion_target,
	};
	for (size_t i = 0; i < message->n_tiers; i++) {
		if (message->tiers[i] < TIERD__V1__TIER__TIER_FAST ||
		    message->tiers[i] > TIERD__V1__TIER__TIER_SWAP)
			return fail(error, "a class's tiers are FAST, SLOW and SWAP");
		class->tiers |= ALLOW_FAST | 1 << (message->tiers[i] - TIERD__V1__TIER__TIER_FAST);
	}
	if ((unsigned)message->drop_cache > TIERD__V1__DROP_CACHE__DROP_CACHE_OFF)
		return fail(error, "a class's drop_cache is AUTO, ON or OFF");
	if (message->drop_cache)
		class->drop_cache = (enum drop_cache)(message->drop_cache - 1);
	return class_set_name(class, message->name, error) &&
	       limits_from_message(&class->limits, message->limits, error) &&
	       class_check(class, error);
}
