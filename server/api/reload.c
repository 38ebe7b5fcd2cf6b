#include "server/api/reload.h"

#include "server/api/outcome.h"
#include "server/base/log.h"
#include "server/workload/etag.h"

static const struct rule *find_rule(const struct config *config, const struct selector *selector)
{
	vec_each(rule, &config->rules)
		if (selectors_equal(&rule->selector, selector))
			return rule;
	return NULL;
}

static const struct qos_class *find_class(const struct config *config, const char *name)
{
	vec_each(class, &config->classes)
		if (!strcmp(class->name, name))
			return class;
	return NULL;
}

bool reload_check(const struct api *api, const struct config *config, struct error *error)
{
	const struct classes *before = &api->workloads->classes;
	cleanup_with(classes_free) struct classes after = { 0 };

	vec_each(class, &before->defined)
		vec_push(&after.defined, *class);
	classes_rebuild(&after, config);
	vec_each(assignment, &api->workloads->assignments.list)
		if ((*assignment)->origin == ORIGIN_API &&
		    !rule_conflicts(rule_of(*assignment), before, error) &&
		    rule_conflicts(rule_of(*assignment), &after, error))
			return false;
	vec_each(rule, &config->rules) {
		const struct rule *earlier = find_rule(api->config, &rule->selector);

		if (!(earlier && rule_conflicts(earlier, before, error)) &&
		    rule_conflicts(rule, &after, error))
			return false;
	}
	return true;
}

static void compare_classes(const struct config *old, const struct config *new,
			    const struct author *author, history_list *entries)
{
	vec_each(after, &new->classes) {
		const struct qos_class *before = find_class(old, after->name);

		if (!before || class_etag(before) != class_etag(after))
			vec_push(entries, class_entry(author, ORIGIN_CONFIG, before, after));
	}
	vec_each(before, &old->classes)
		if (!find_class(new, before->name))
			vec_push(entries, class_entry(author, ORIGIN_CONFIG, before, NULL));
}

static void compare_rules(const struct api *api, const struct config *new,
			  const struct author *author, history_list *entries)
{
	struct workloads *workloads = api->workloads;

	vec_each(rule, &new->rules) {
		const struct stored_assignment after = { .rule = *rule, .by_admin = true };
		const struct assignment *present =
			assignments_find(&workloads->assignments, &rule->selector, ORIGIN_CONFIG);
		const struct stored_assignment *before = present ? &present->stored : NULL;

		if (!before || assignment_etag(before) != assignment_etag(&after))
			vec_push(entries, assignment_entry(workloads, author, ORIGIN_CONFIG, before,
							   &after));
	}
	vec_each(assignment, &workloads->assignments.list)
		if ((*assignment)->origin == ORIGIN_CONFIG &&
		    !find_rule(new, &rule_of(*assignment)->selector))
			vec_push(entries, assignment_entry(workloads, author, ORIGIN_CONFIG,
							   &(*assignment)->stored, NULL));
}

static void finish(struct transaction *transaction)
{
	if (!transaction->succeeded)
		log_warning("the reload is not in the history: %s", transaction->error.text);
	transaction_done(transaction);
	free(transaction);
}

void reload_record(const struct api *api, const struct config *config, uid_t sender)
{
	const struct author author = { .uid = sender, .admin = true };
	struct transaction *transaction = xnew(struct transaction);

	transaction->finished = finish;
	vec_push(&transaction->entries, reload_entry(&author, api->config_path));
	compare_classes(api->config, config, &author, &transaction->entries);
	compare_rules(api, config, &author, &transaction->entries);
	transaction_submit(api->workloads->history, transaction);
}
