#include "server/api/outcome.h"

#include "common/units.h"
#include "server/planner/capacity.h"

static const struct module_setting overcommit_setting = { "reservations", "overcommit", is_switch,
							  "on or off" };
REGISTER_SETTING(overcommit_setting);

struct outcome_check {
	const struct change *change;
	const struct workloads *workloads;
	struct classes classes; /* as they would be */
	bool changes_classes;
	VEC(uint64_t) replaced; /* the ids of assignments, sorted */
	size_t nr_assignments;
};

static void outcome_check_done(struct outcome_check *check)
{
	classes_free(&check->classes);
	vec_free(&check->replaced);
}

static int by_id(const void *left, const void *right)
{
	return COMPARE(*(const uint64_t *)left, *(const uint64_t *)right);
}

static void note_edit(struct outcome_check *check, const struct edit *edit)
{
	if (edit->kind == SAVE_CLASS)
		classes_define(&check->classes, &edit->class);
	if (edit->kind == DELETE_CLASS)
		classes_undefine(&check->classes, edit->class.name);
	check->changes_classes |= edit_is_of_class(edit);
	if (edit->kind != SAVE_ASSIGNMENT && edit->kind != DELETE_ASSIGNMENT)
		return;

	const struct assignment *present =
		assignments_best(&check->workloads->assignments, &edit->assignment.rule.selector);

	if (present)
		vec_push(&check->replaced, present->id);
	check->nr_assignments += edit->kind == SAVE_ASSIGNMENT;
	check->nr_assignments -= present && present->origin == ORIGIN_API;
}

static bool is_replaced(const struct outcome_check *check, const struct assignment *assignment)
{
	return assignment->origin != ORIGIN_SHIM && check->replaced.count &&
	       bsearch(&assignment->id, check->replaced.items, check->replaced.count,
		       sizeof(uint64_t), by_id);
}

static struct limits limits_under(const struct rule *rule, const struct classes *classes)
{
	const struct known_class *known = classes_find(classes, rule->class_name, NULL);

	return known ? limits_over(&rule->limits, &known->class.limits) : rule->limits;
}

bool rule_conflicts(const struct rule *rule, const struct classes *classes, struct error *error)
{
	struct limits limits = limits_under(rule, classes);
	struct error cause;

	if (limits_check(&limits, &cause))
		return false;
	fail(error, "class '%s' would not suit %s: %s", rule->class_name,
	     selector_name(&rule->selector).text, cause.text);
	return true;
}

static bool require_valid_edit(const struct outcome_check *check, const struct edit *edit)
{
	struct api *api = check->change->api;
	struct rpc_call *call = check->change->call;
	const struct rule *rule = &edit->assignment.rule;
	struct error error;

	if (edit->kind == SAVE_CLASS && !limits_are_feasible(api, &edit->class.limits, &error))
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "class '%s': %s",
				edit->class.name, error.text);
	if (edit->kind != SAVE_ASSIGNMENT)
		return true;

	struct limits limits = limits_under(rule, &check->classes);

	if (classes_find(&check->classes, rule->class_name, &error) &&
	    limits_are_feasible(api, &limits, &error))
		return true;
	return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s: %s",
			selector_name(&rule->selector).text, error.text);
}

static bool require_class_stays(const struct outcome_check *check, const char *name,
				const char *user)
{
	if (classes_find(&check->workloads->classes, name, NULL) &&
	    !classes_find(&check->classes, name, NULL))
		return rpc_fail(check->change->call, GRPC_STATUS_FAILED_PRECONDITION,
				"class '%s' is still used by %s", name, user);
	return true;
}

static bool require_classes_suit_their_users(const struct outcome_check *check)
{
	const struct api *api = check->change->api;
	struct error error;

	vec_each(assignment, &check->workloads->assignments.list) {
		const struct rule *rule = rule_of(*assignment);

		/* A rule of the file outlasts the assignment that overrides it. */
		if ((*assignment)->origin == ORIGIN_API && is_replaced(check, *assignment))
			continue;
		if (!require_class_stays(check, rule->class_name,
					 assignment_name(*assignment).text))
			return false;
		if (!rule_conflicts(rule, &check->workloads->classes, &error) &&
		    rule_conflicts(rule, &check->classes, &error))
			return rpc_fail(check->change->call, GRPC_STATUS_FAILED_PRECONDITION, "%s",
					error.text);
	}
	for (enum pod_class pod = 0; pod < POD_CLASSES; pod++)
		if (!require_class_stays(check, api->config->pod_classes[pod], api->config_path))
			return false;
	return require_class_stays(check, api->config->user_max_class, api->config_path);
}

static uint64_t reserved_afterwards(const struct outcome_check *check)
{
	const struct workloads *workloads = check->workloads;
	uint64_t sum = 0;

	vec_each(service, &workloads->services) {
		const struct assignment *assignment = (*service)->assignment;
		struct limits limits = limits_under(rule_of(assignment), &check->classes);

		if (!is_replaced(check, assignment) &&
		    !assignment_is_shadowed(workloads, assignment))
			sum = add_reservation(sum, &limits);
	}
	vec_each(edit, &check->change->transaction.edits) {
		if (edit->kind != SAVE_ASSIGNMENT)
			continue;

		struct limits limits = limits_under(&edit->assignment.rule, &check->classes);

		sum = add_reservation(sum, &limits);
	}
	return sum;
}

/* A host that is overcommitted already must be able to get out of it a step at a time. */
static bool require_reservations_fit(const struct outcome_check *check)
{
	const struct api *api = check->change->api;

	if (!check->change->refuse_overcommit &&
	    config_switch(api->config, &overcommit_setting, true))
		return true;

	uint64_t machine = topology_total_bytes(&api->host->topology, PLACE_FAST);
	uint64_t reserved = reserved_afterwards(check);

	if (reserved > MAX(machine, reserved_bytes(check->workloads)))
		return rpc_fail(check->change->call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"the reservations would add up to %s, and the fast tier has %s",
				format_size(reserved).text, format_size(machine).text);
	return true;
}

static bool require_room(const struct outcome_check *check)
{
	if (check->classes.defined.count > MAX_CLASSES)
		return rpc_fail(check->change->call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"there may be at most %d classes", MAX_CLASSES);
	if (check->nr_assignments > MAX(MAX_ASSIGNMENTS, check->workloads->assignments.list.count))
		return rpc_fail(check->change->call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"there may be at most %d assignments", MAX_ASSIGNMENTS);
	return true;
}

bool require_sound_outcome(const struct change *change)
{
	const struct workloads *workloads = change->api->workloads;
	cleanup_with(outcome_check_done) struct outcome_check check = {
		.change = change,
		.workloads = workloads,
		.nr_assignments = workloads->assignments.list.count
	};

	if (!change->transaction.edits.count)
		return true;
	vec_each(class, &workloads->classes.defined)
		vec_push(&check.classes.defined, *class);
	vec_each(edit, &change->transaction.edits)
		note_edit(&check, edit);
	vec_sort(&check.replaced, by_id);
	classes_rebuild(&check.classes, workloads->config);
	vec_each(edit, &change->transaction.edits)
		if (!require_valid_edit(&check, edit))
			return false;
	if (!require_room(&check))
		return false;
	if (check.changes_classes && !require_classes_suit_their_users(&check))
		return false;
	return require_reservations_fit(&check);
}
