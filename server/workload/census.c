#include "server/workload/census.h"

#include "common/clock.h"
#include "common/names.h"
#include "common/text.h"
#include "server/daemon.h"
#include "server/module.h"
#include "server/workload/match.h"
#include "server/workload/membership.h"

/* Rest this many times as long as the work took. */
enum {
	REST = 15
};

struct finding {
	pid_t pid;
	uint64_t assignment_id; /* 0: by its pod's class */
	struct pod pod;
};

struct count {
	struct job job;
	struct daemon *daemon;
	VEC(struct assignment) rules;
	bool kubernetes;
	VEC(struct finding) findings; /* by rising pid */
	int64_t cost_ns;
};

static bool needs_census(const struct assignment *assignment)
{
	return assignment->origin != ORIGIN_KUBERNETES &&
	       (rule_of(assignment)->selector.kind != SELECT_PID || rule_of(assignment)->children);
}

/* A user's assignment takes in only those descendants that are still the user's. */
static bool has_authority(const struct assignment *rule, const struct candidate *candidate)
{
	autoclose int dir = rule->stored.by_admin
				    ? -1
				    : open_directory(candidate->roots.proc, "%d", candidate->pid);

	return rule->stored.by_admin || proc_owner(dir) == rule->stored.uid;
}

static bool lacks_memory_controller(int sys, const char *cgroup)
{
	autofree char *controllers = read_text(sys, "fs/cgroup%s/cgroup.controllers", cgroup);

	return controllers && !strstr(controllers, "memory");
}

static void examine(struct count *count, pid_t pid)
{
	cleanup_with(candidate_done) struct candidate candidate = { .roots = count->daemon->roots,
								    .pid = pid };
	struct finding finding = { .pid = pid };
	struct assignment *best = NULL;

	vec_each(rule, &count->rules)
		if (assignment_outranks(rule, best) &&
		    candidate_matches(&candidate, rule_of(rule)) && has_authority(rule, &candidate))
			best = rule;
	if (count->kubernetes && !(best && best->stored.by_admin) &&
	    cgroup_pod(candidate_cgroup(&candidate), &finding.pod)) {
		vec_push(&count->findings, finding);
	} else if (best) {
		finding.assignment_id = best->id;
		vec_push(&count->findings, finding);
		if (!best->group++ && rule_of(best)->selector.kind >= SELECT_POD)
			best->lacks_memory_controller =
				lacks_memory_controller(candidate.roots.sys, candidate.cgroup);
	}
}

static int by_pid(const void *left, const void *right)
{
	return COMPARE(((const struct finding *)left)->pid, ((const struct finding *)right)->pid);
}

static void take_count(struct job *job)
{
	struct count *count = container_of(job, struct count, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	autoclosedir DIR *list = count->rules.count || count->kubernetes
					 ? list_directory(count->daemon->roots.proc, ".")
					 : NULL;

	for (uint64_t pid, ours = getpid(); next_numbered(list, "", &pid);)
		if (pid != ours)
			examine(count, pid);
	vec_sort(&count->findings, by_pid);
	count->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

struct stored_assignment pod_rule(const struct config *config, const struct pod *pod)
{
	struct stored_assignment stored = { .rule.selector.kind = SELECT_POD, .by_admin = true };

	text_copy(stored.rule.selector.value, pod->uid);
	text_copy(stored.rule.class_name, config->pod_classes[pod->class]);
	name_normalise(stored.rule.class_name);
	return stored;
}

/* Each pod is a group of its own. */
static struct assignment *pod_assignment(struct daemon *daemon, const struct pod *pod)
{
	struct stored_assignment stored = pod_rule(&daemon->config, pod);
	struct assignment *assignment =
		assignments_find(&daemon->assignments, &stored.rule.selector, ORIGIN_KUBERNETES)
			?: assignments_add(&daemon->assignments, &stored, ORIGIN_KUBERNETES);

	if (strcmp(rule_of(assignment)->class_name, stored.rule.class_name)) {
		assignment->stored = stored;
		membership_reapply(daemon, assignment);
	}
	return assignment;
}

static void apply_findings(struct count *count)
{
	struct daemon *daemon = count->daemon;

	vec_each(rule, &count->rules) {
		struct assignment *assignment = assignments_by_id(&daemon->assignments, rule->id);

		if (assignment)
			assignment->lacks_memory_controller = rule->lacks_memory_controller;
	}
	vec_each(finding, &count->findings)
		membership_match(daemon, finding->pid,
				 finding->assignment_id ? assignments_by_id(&daemon->assignments,
									    finding->assignment_id)
							: pod_assignment(daemon, &finding->pod));
	for (size_t i = daemon->processes.count; i--;) {
		struct finding wanted = { .pid = daemon->processes.items[i]->pid };

		if (!count->findings.count ||
		    !bsearch(&wanted, count->findings.items, count->findings.count, sizeof(wanted),
			     by_pid))
			membership_match(daemon, wanted.pid, NULL);
	}
	membership_drop_empty_pods(daemon);
}

static void finish_count(struct job *job)
{
	struct count *count = container_of(job, struct count, job);
	struct daemon *daemon = count->daemon;

	daemon->census.running = false;
	daemon->census.rest_until_ns = monotonic_ns() + REST * count->cost_ns;
	daemon->census.finished++;
	if (!daemon->stopping) {
		apply_findings(count);
		MODULES_CALL(after_census, daemon);
	}
	if (daemon->census.again)
		census_now(daemon);
	vec_free(&count->rules);
	vec_free(&count->findings);
	free(count);
}

void census_now(struct daemon *daemon)
{
	daemon->census.again = daemon->census.running;
	if (daemon->census.running || daemon->stopping)
		return;

	struct count *count = xnew(struct count);

	count->job = (struct job){ .work = take_count, .done = finish_count };
	count->daemon = daemon;
	count->kubernetes = daemon->config.kubernetes;
	vec_each(assignment, &daemon->assignments.list) {
		if (needs_census(*assignment)) {
			vec_push(&count->rules, **assignment);
			vec_last(&count->rules)->group = 0;
		}
	}
	daemon->census.running = true;
	worker_submit(&daemon->lookup_worker, &count->job);
}

static bool is_needed(const struct daemon *daemon)
{
	bool needed = daemon->config.kubernetes;

	vec_each(assignment, &daemon->assignments.list)
		needed = needed || needs_census(*assignment) ||
			 (*assignment)->origin == ORIGIN_KUBERNETES;
	return needed;
}

void census_if_due(struct daemon *daemon)
{
	if (is_needed(daemon) && !daemon->census.running &&
	    monotonic_ns() >= daemon->census.rest_until_ns)
		census_now(daemon);
}

uint64_t census_for_newcomer(struct daemon *daemon)
{
	if (!is_needed(daemon))
		return 0;
	census_now(daemon);
	return daemon->census.finished + 1 + daemon->census.again;
}
