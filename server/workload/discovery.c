#include "server/workload/discovery.h"

#include "common/clock.h"
#include "common/text.h"
#include "server/workload/membership.h"
#include "server/workload/near_miss.h"
#include "server/workload/workloads.h"

enum {
	/*
	 * Rest this many times as long as the work took. Less finds processes sooner, for more CPU
	 * time.
	 */
	REST = 15,
	/* How often to look for what a rule that matches nothing may have meant. */
	NEAR_MISSES_MS = 10000,
	/*
	 * With no fork on the host for this long, discovery runs only this often. A process can
	 * still change its name or cgroup, and longer notices that later.
	 */
	QUIET_MS = 5000,
};

struct discovery_job {
	struct job job;
	struct workloads *workloads;
	struct search search;
	bool finds_near_misses;
	int64_t cost_ns;

	struct task task; /* applies the findings, a slice at a time */
	size_t applied;
};

static bool needs_discovery(const struct assignment *assignment)
{
	return assignment->origin != ORIGIN_KUBERNETES &&
	       (rule_of(assignment)->selector.kind != SELECT_PID || rule_of(assignment)->children);
}

static void discover_processes(struct job *job)
{
	struct discovery_job *discovery = container_of(job, struct discovery_job, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

	search_run(&discovery->search);
	if (discovery->finds_near_misses)
		near_misses_find(&discovery->search);
	discovery->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

static bool same_terms(const struct rule *a, const struct rule *b)
{
	const struct limits *x = &a->limits, *y = &b->limits;

	return !strcmp(a->class_name, b->class_name) && x->has_fast_min == y->has_fast_min &&
	       x->fast_min == y->fast_min && x->has_fast_max == y->has_fast_max &&
	       x->fast_max == y->fast_max && x->max_slowdown == y->max_slowdown;
}

/* Each pod has an assignment, and so a service, of its own. */
static struct assignment *pod_assignment(struct workloads *workloads, const struct pod *pod)
{
	struct error refusal;
	struct stored_assignment stored = pod_rule(workloads, pod, &refusal);
	struct assignment *assignment =
		assignments_find(&workloads->assignments, &stored.rule.selector, ORIGIN_KUBERNETES);

	if (!assignment)
		assignment = assignments_add(&workloads->assignments, &stored, ORIGIN_KUBERNETES);

	text_escape(refusal.text, assignment->refusal, sizeof(assignment->refusal));
	if (!same_terms(rule_of(assignment), &stored.rule)) {
		assignment->stored = stored;
		service_apply_terms(service_of(workloads, assignment));
	}
	return assignment;
}

static void note_what_rules_found(const struct discovery_job *discovery)
{
	vec_each(rule, &discovery->search.rules) {
		struct assignment *assignment =
			assignments_by_id(&discovery->workloads->assignments, rule->id);

		if (!assignment)
			continue;
		assignment->searched = true;
		assignment->found = rule->found;
		assignment->lacks_memory_controller = rule->lacks_memory_controller;
		text_copy(assignment->near_miss, rule->near_miss);
	}
}

static void apply_finding(struct workloads *workloads, const struct finding *finding)
{
	struct assignment *assignment;

	if (finding->assignment_id)
		assignment = assignments_by_id(&workloads->assignments, finding->assignment_id);
	else
		assignment = pod_assignment(workloads, &finding->pod);
	membership_match(workloads, finding->pid, assignment);
}

static bool has_finding(const struct search *search, pid_t pid)
{
	size_t position = vec_position(finding, &search->findings, finding->pid < pid);

	return position < search->findings.count && search->findings.items[position].pid == pid;
}

static void conclude(struct discovery_job *discovery)
{
	struct workloads *workloads = discovery->workloads;

	for (size_t i = workloads->processes.count; i--;) {
		const struct process *process = workloads->processes.items[i];

		if (!has_finding(&discovery->search, process->pid))
			membership_match(workloads, process->pid, NULL);
	}
	membership_drop_empty_pods(workloads);
	note_what_rules_found(discovery);
	/* Processes that have exited may have forked first. */
	lineage_catch_up(workloads);
	lineage_confirm(&workloads->lineage, &discovery->search.known_descendants,
			&discovery->search.descendants);
	NOTIFY(workloads, discovery_finished);
	cgroup_discovery_if_due(workloads);
}

static void go_on(struct task *task)
{
	struct discovery_job *discovery = container_of(task, struct discovery_job, task);
	struct workloads *workloads = discovery->workloads;
	int64_t deadline_ns = monotonic_ns() + LOOP_SLICE_NS;

	while (!workloads->stopping && discovery->applied < discovery->search.findings.count) {
		if (monotonic_ns() > deadline_ns) {
			loop_post(workloads->loop, task);
			return;
		}
		apply_finding(workloads, &discovery->search.findings.items[discovery->applied++]);
	}
	workloads->discovery.running = false;
	workloads->discovery.rest_until_ns = monotonic_ns() + REST * discovery->cost_ns;
	workloads->discovery.finished++;
	if (!workloads->stopping)
		conclude(discovery);
	if (workloads->discovery.again)
		discovery_now(workloads);
	search_free(&discovery->search);
	free(discovery);
}

static void apply_findings(struct job *job)
{
	struct discovery_job *discovery = container_of(job, struct discovery_job, job);

	vec_each(assignment, &discovery->workloads->assignments.list)
		(*assignment)->left_out = 0;
	discovery->task.run = go_on;
	go_on(&discovery->task);
}

static void describe_pods(const struct workloads *workloads, struct search *search)
{
	search->kubernetes = workloads->config->kubernetes;
	for (int class = 0; class < POD_CLASSES; class ++) {
		const struct known_class *known = classes_find(
			&workloads->classes, workloads->config->pod_classes[class], NULL);

		search->pod_has_ceiling[class] = known && limits_have_ceiling(&known->class.limits);
	}
}

void discovery_now(struct workloads *workloads)
{
	workloads->discovery.again = workloads->discovery.running;
	if (workloads->discovery.running || workloads->stopping)
		return;

	struct discovery_job *discovery = xnew(struct discovery_job);
	struct search *search = &discovery->search;
	bool any_children = false;

	discovery->job = (struct job){ .work = discover_processes, .done = apply_findings };
	discovery->workloads = workloads;
	discovery->finds_near_misses = monotonic_ms() >= workloads->discovery.near_misses_due_ms;
	search->roots = workloads->host->roots;
	describe_pods(workloads, search);
	vec_each(assignment, &workloads->assignments.list) {
		if (!needs_discovery(*assignment))
			continue;
		vec_push(&search->rules, **assignment);
		discovery->finds_near_misses |= !(*assignment)->searched;
		any_children |= rule_of(*assignment)->children;
	}
	if (discovery->finds_near_misses)
		workloads->discovery.near_misses_due_ms = monotonic_ms() + NEAR_MISSES_MS;
	lineage_watch(workloads, any_children);
	lineage_catch_up(workloads);
	vec_each(descendant, &workloads->lineage.descendants)
		vec_push(&search->known_descendants, *descendant);
	workloads->discovery.running = true;
	workloads->discovery.began_ms = monotonic_ms();
	work_queue_submit(workloads->discovery.queue, &discovery->job);
}

static bool is_needed(const struct workloads *workloads)
{
	if (workloads->config->kubernetes || workloads->lineage.feed.rings.count)
		return true;
	vec_each(assignment, &workloads->assignments.list)
		if (needs_discovery(*assignment) || (*assignment)->origin == ORIGIN_KUBERNETES)
			return true;
	return false;
}

/*
 * The last field of /proc/loadavg is the newest pid, which tells cheaply whether anything has
 * forked.
 */
static bool may_have_news(struct workloads *workloads)
{
	struct discovery *discovery = &workloads->discovery;
	autofree char *load = read_text(workloads->host->roots.proc, "loadavg");
	const char *last_word = load ? strrchr(load, ' ') : NULL;
	pid_t last_pid = last_word ? (pid_t)strtol(last_word, NULL, 10) : 0;
	int64_t now_ms = monotonic_ms();

	if (!last_pid || last_pid != discovery->last_pid)
		discovery->forked_ms = now_ms;
	discovery->last_pid = last_pid;
	return now_ms - discovery->forked_ms < QUIET_MS || now_ms - discovery->began_ms >= QUIET_MS;
}

void discovery_if_due(struct workloads *workloads)
{
	if (is_needed(workloads) && !workloads->discovery.running &&
	    monotonic_ns() >= workloads->discovery.rest_until_ns && may_have_news(workloads))
		discovery_now(workloads);
}

uint64_t discovery_for_newcomer(struct workloads *workloads)
{
	if (!is_needed(workloads))
		return 0;
	discovery_now(workloads);
	return workloads->discovery.finished + 1 + workloads->discovery.again;
}
