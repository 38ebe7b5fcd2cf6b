#include "policies/policy.h"

#include "common/names.h"

static const struct policy *find_policy(const char *name, char *error, size_t size)
{
	struct suggester suggester = { .given = name };

	registry_each(policy, tierd_policies) {
		if (names_match(name, (*policy)->name))
			return *policy;
		suggester_offer(&suggester, (*policy)->name);
	}
	suggester_explain(&suggester, "policy", error, size);
	return NULL;
}

bool policy_start(struct policy_instance *instance, const char *spec, char *error, size_t size)
{
	autofree char *name = xstrdup(spec);
	char *settings = strchrnul(name, ':');

	if (*settings)
		*settings++ = '\0';

	const struct policy *policy = find_policy(name, error, size);

	if (!policy)
		return false;
	if (!policy->create && *settings) {
		snprintf(error, size, "policy '%s' has no settings", policy->name);
		return false;
	}

	void *state = policy->create ? policy->create(settings, error, size) : NULL;

	if (policy->create && !state)
		return false;
	*instance = (struct policy_instance){ policy, state };
	return true;
}

void policy_stop(struct policy_instance *instance)
{
	if (instance->state)
		instance->policy->destroy(instance->state);
	*instance = (struct policy_instance){ 0 };
}

bool policy_check(const char *spec, char *error, size_t size)
{
	struct policy_instance trial;

	if (!policy_start(&trial, spec, error, size))
		return false;
	policy_stop(&trial);
	return true;
}

void proposals_free(struct proposals *proposals)
{
	vec_free(&proposals->demote);
	vec_free(&proposals->promote);
	vec_free(&proposals->split);
}

uint64_t move_list_pages(const move_list *list)
{
	uint64_t pages = 0;

	vec_each(move, list)
		pages += move->pages;
	return pages;
}

void move_list_cut(move_list *list, uint64_t pages)
{
	size_t kept = 0;

	vec_each(move, list) {
		if (!pages || (move->huge && move->pages > pages))
			continue;
		move->pages = MIN(move->pages, pages);
		pages -= move->pages;
		list->items[kept++] = *move;
	}
	list->count = kept;
}
