#include "server/api/rule_warnings.h"

#include "server/api/access.h"

/* Every page of the status repeats these warnings, and more would bury the others. */
enum {
	MAX_NAMED_RULES = 16
};

static void warn_of_no_match(const struct assignment *assignment, struct warning_list *out)
{
	/* A cgroup keeps its page cache after its last process has gone. */
	if (!assignment->searched || assignment->found ||
	    rule_of(assignment)->selector.kind == SELECT_PID ||
	    (assignment->service && assignment->service->cgroups.paths.count))
		return;
	if (*assignment->near_miss)
		add_warning(out, WARNING_MATCHES_NOTHING, "%s matches no process; did you mean %s?",
			    assignment_name(assignment).text, assignment->near_miss);
	else if (rule_of(assignment)->selector.kind == SELECT_POD &&
		 strchr(rule_of(assignment)->selector.value, '-'))
		add_warning(out, WARNING_MATCHES_NOTHING,
			    "%s matches no process just now; for a static pod, give its "
			    "kubernetes.io/config.hash annotation instead of its UID",
			    assignment_name(assignment).text);
	else
		add_warning(out, WARNING_MATCHES_NOTHING,
			    "%s matches no process just now; start the service, or correct the "
			    "selector",
			    assignment_name(assignment).text);
}

static void warn_of_open_name(const struct api *api, const struct assignment *assignment,
			      struct warning_list *out)
{
	const struct selector *selector = &rule_of(assignment)->selector;
	const struct service *service = assignment->service;

	if (selector->kind != SELECT_COMM || selector->has_user || !service)
		return;
	if (class_is_above_users(api, &service->class) ||
	    (service->limits.has_fast_min &&
	     service->limits.fast_min > api->config->user_max_fast_min))
		add_warning(out, WARNING_OPEN_NAME,
			    "%s gives %s to any process that takes this name, whoever runs it; add "
			    "user=NAME",
			    assignment_name(assignment).text,
			    class_is_above_users(api, &service->class) ? service->class.name
								       : "its fast-min");
}

void rule_warnings(const struct api *api, const struct assignment *assignment,
		   struct warning_list *out)
{
	warn_of_no_match(assignment, out);
	warn_of_open_name(api, assignment, out);
	if (*assignment->refusal)
		add_warning(out, WARNING_ANNOTATION_REFUSED,
			    "the annotations of %s are ignored: %s",
			    assignment_name(assignment).text, assignment->refusal);
}

void all_rule_warnings(const struct api *api, struct warning_list *out)
{
	const struct assignments *assignments = &api->workloads->assignments;
	size_t room = out->n_lines + MAX_NAMED_RULES, left = assignments->list.count;

	while (left && out->n_lines < room)
		rule_warnings(api, assignments->list.items[--left], out);
	if (left)
		add_warning(
			out, WARNING_MORE,
			"older assignments may have warnings too; see `tierctl get-qos --json`");
}
