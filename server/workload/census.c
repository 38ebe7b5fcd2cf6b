#include "server/workload/census.h"

#include "common/clock.h"
#include "common/names.h"
#include "common/text.h"
#include "server/workload/match.h"
#include "server/workload/membership.h"
#include "server/workload/workloads.h"

/* Rest this many times as long as the work took: less finds processes sooner, for more CPU time. */
enum {
	REST = 15
};

struct finding {
	pid_t pid;
	uint64_t assignment_id; /* 0: by its pod's class */
	struct pod pod;
};

struct counted_rule {
	struct assignment assignment; /* a copy */
	bool matched;
};

struct census_job {
	struct job job;
	struct workloads *workloads;
	VEC(struct counted_rule) rules;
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

static void examine(struct census_job *census, pid_t pid)
{
	cleanup_with(candidate_done) struct candidate candidate = {
		.roots = census->workloads->host->roots, .pid = pid
	};
	struct finding finding = { .pid = pid };
	struct assignment *best = NULL;

	vec_each(counted, &census->rules) {
		struct assignment *rule = &counted->assignment;

		if (assignment_outranks(rule, best) &&
		    candidate_matches(&candidate, rule_of(rule)) && has_authority(rule, &candidate))
			best = rule;
	}
	if (census->kubernetes && !(best && best->stored.by_admin) &&
	    cgroup_pod(candidate_cgroup(&candidate), &finding.pod)) {
		vec_push(&census->findings, finding);
	} else if (best) {
		struct counted_rule *counted = container_of(best, struct counted_rule, assignment);

		finding.assignment_id = best->id;
		vec_push(&census->findings, finding);
		if (!counted->matched && rule_of(best)->selector.kind >= SELECT_POD)
			best->lacks_memory_controller =
				lacks_memory_controller(candidate.roots.sys, candidate.cgroup);
		counted->matched = true;
	}
}

static int by_pid(const void *left, const void *right)
{
	return COMPARE(((const struct finding *)left)->pid, ((const struct finding *)right)->pid);
}

static void take_census(struct job *job)
{
	struct census_job *census = container_of(job, struct census_job, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	autoclosedir DIR *list = census->rules.count || census->kubernetes
					 ? list_directory(census->workloads->host->roots.proc, ".")
					 : NULL;

	for (uint64_t pid, ours = getpid(); next_numbered(list, "", &pid);)
		if (pid != ours)
			examine(census, pid);
	vec_sort(&census->findings, by_pid);
	census->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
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
static struct assignment *pod_assignment(struct workloads *workloads, const struct pod *pod)
{
	struct stored_assignment stored = pod_rule(workloads->config, pod);
	struct assignment *assignment =
		assignments_find(&workloads->assignments, &stored.rule.selector, ORIGIN_KUBERNETES)
			?: assignments_add(&workloads->assignments, &stored, ORIGIN_KUBERNETES);

	if (strcmp(rule_of(assignment)->class_name, stored.rule.class_name)) {
		assignment->stored = stored;
		service_apply_terms(service_of(workloads, assignment));
	}
	return assignment;
}

static void apply_findings(struct census_job *census)
{
	struct workloads *workloads = census->workloads;

	vec_each(rule, &census->rules) {
		struct assignment *assignment =
			assignments_by_id(&workloads->assignments, rule->assignment.id);

		if (assignment)
			assignment->lacks_memory_controller =
				rule->assignment.lacks_memory_controller;
	}
	vec_each(finding, &census->findings)
		membership_match(workloads, finding->pid,
				 finding->assignment_id ? assignments_by_id(&workloads->assignments,
									    finding->assignment_id)
							: pod_assignment(workloads, &finding->pod));
	for (size_t i = workloads->processes.count; i--;) {
		struct finding wanted = { .pid = workloads->processes.items[i]->pid };

		if (!census->findings.count ||
		    !bsearch(&wanted, census->findings.items, census->findings.count,
			     sizeof(wanted), by_pid))
			membership_match(workloads, wanted.pid, NULL);
	}
	membership_drop_empty_pods(workloads);
}

static void finish_census(struct job *job)
{
	struct census_job *census = container_of(job, struct census_job, job);
	struct workloads *workloads = census->workloads;

	workloads->census.running = false;
	workloads->census.rest_until_ns = monotonic_ns() + REST * census->cost_ns;
	workloads->census.finished++;
	if (!workloads->stopping) {
		apply_findings(census);
		NOTIFY(workloads, census_finished);
		cgroup_census_if_due(workloads);
	}
	if (workloads->census.again)
		census_now(workloads);
	vec_free(&census->rules);
	vec_free(&census->findings);
	free(census);
}

void census_now(struct workloads *workloads)
{
	workloads->census.again = workloads->census.running;
	if (workloads->census.running || workloads->stopping)
		return;

	struct census_job *census = xnew(struct census_job);

	census->job = (struct job){ .work = take_census, .done = finish_census };
	census->workloads = workloads;
	census->kubernetes = workloads->config->kubernetes;
	vec_each(assignment, &workloads->assignments.list)
		if (needs_census(*assignment))
			vec_push(&census->rules,
				 (struct counted_rule){ .assignment = **assignment });
	workloads->census.running = true;
	work_queue_submit(workloads->host_queue, &census->job);
}

static bool is_needed(const struct workloads *workloads)
{
	bool needed = workloads->config->kubernetes;

	vec_each(assignment, &workloads->assignments.list)
		needed = needed || needs_census(*assignment) ||
			 (*assignment)->origin == ORIGIN_KUBERNETES;
	return needed;
}

void census_if_due(struct workloads *workloads)
{
	if (is_needed(workloads) && !workloads->census.running &&
	    monotonic_ns() >= workloads->census.rest_until_ns)
		census_now(workloads);
}

uint64_t census_for_newcomer(struct workloads *workloads)
{
	if (!is_needed(workloads))
		return 0;
	census_now(workloads);
	return workloads->census.finished + 1 + workloads->census.again;
}
