#include "server/workload/membership.h"

#include "common/text.h"
#include "server/daemon.h"
#include "server/module.h"
#include "server/workload/journal.h"

/* The first managed process whose pid is not lower. */
static size_t position_of(const struct daemon *daemon, pid_t pid)
{
	return vec_position(process, &daemon->processes, (*process)->pid < pid);
}

struct process *membership_from(const struct daemon *daemon, pid_t pid)
{
	size_t position = position_of(daemon, pid);

	return position < daemon->processes.count ? daemon->processes.items[position] : NULL;
}

struct process *membership_find(const struct daemon *daemon, pid_t pid)
{
	struct process *process = membership_from(daemon, pid);

	return process && process->pid == pid ? process : NULL;
}

static void release(struct process *process, const char *reason)
{
	struct daemon *daemon = process->daemon;
	size_t position = position_of(daemon, process->pid);

	if (reason)
		journal_process(process, "released", reason);
	process->released = true;
	vec_remove(&daemon->processes, position);
	loop_unwatch(&daemon->loop, process->pidfd, &process->exit);
	sources_detach(process);
	MODULES_CALL(on_release, process);
	process->assignment = process->own = process->matched = NULL;
	process_put(process);
}

static void free_change(struct store_change *change)
{
	free(change);
}

/* A row left behind does no harm: it names a process that will never exist again. */
static void forget_stored(struct daemon *daemon, const struct stored_assignment *stored)
{
	struct store_change *change = xnew(struct store_change);

	*change = (struct store_change){ .kind = DELETE_ASSIGNMENT,
					 .assignment = *stored,
					 .finished = free_change };
	store_submit(&daemon->store, change);
}

static void bury(struct process *process)
{
	struct daemon *daemon = process->daemon;
	struct assignment *own = process->own;

	release(process, "it exited");
	if (own) {
		forget_stored(daemon, &own->stored);
		membership_unassign(daemon, own);
	}
}

static void on_process_exit(struct watch *watch, uint32_t events unused_parameter)
{
	bury(container_of(watch, struct process, exit));
}

int membership_open(struct daemon *daemon, pid_t pid, struct process **process)
{
	struct process *managed = membership_find(daemon, pid);

	if (managed && pidfd_is_alive(managed->pidfd)) {
		*process = process_hold(managed);
		return 0;
	}
	if (managed)
		bury(managed);
	return process_open(daemon, pid, process);
}

static void choose_policy(struct process *process)
{
	struct error ignored;

	if (!*process->limits.policy)
		text_copy(process->limits.policy, DEFAULT_POLICY);
	if (!strcmp(process->policy_spec, process->limits.policy))
		return;
	policy_stop(&process->policy);
	text_copy(process->policy_spec, process->limits.policy);
	if (!policy_start(&process->policy, process->policy_spec, ignored.text,
			  sizeof(ignored.text)))
		policy_start(&process->policy, DEFAULT_POLICY, ignored.text, sizeof(ignored.text));
}

static void apply_terms(struct process *process)
{
	const struct classes *classes = &process->daemon->classes;
	const struct rule *rule = rule_of(process->assignment);
	/* A reloaded file may have taken the class away; status then says so. */
	const struct known_class *known = classes_find(classes, rule->class_name, NULL)
						  ?: classes_find(classes, DEFAULT_CLASS, NULL);
	const struct qos_class *class = &known->class;

	if (*process->class.name && class->priority > process->class.priority)
		process->plan.prefetch = true;
	if (!(class->tiers & ALLOW_SWAP) && class->tiers != process->class.tiers)
		process->plan.prefetch = true;
	process->survey.wanted |= class->tiers != process->class.tiers;
	process->class = *class;
	process->limits = limits_over(&rule->limits, &class->limits);
	choose_policy(process);
	sources_attach(process);
}

void membership_settle(struct process *process)
{
	struct daemon *daemon = process->daemon;
	struct assignment *best = process->shim ? &process->shim->assignment : NULL,
			  *before = process->assignment;

	if (process->released)
		return;
	if (assignment_outranks(process->matched, best))
		best = process->matched;
	if (assignment_outranks(process->own, best))
		best = process->own;
	if (!best) {
		if (before)
			release(process, "nothing selects it any more");
		return;
	}
	process->assignment = best;
	if (!before) {
		size_t position = position_of(daemon, process->pid);

		vec_insert(&daemon->processes, position, process_hold(process));
		process->exit.ready = on_process_exit;
		loop_watch(&daemon->loop, process->pidfd, EPOLLIN, &process->exit);
	}
	apply_terms(process);
	survey_if_due(process);
	if (best != before)
		journal_process(process, "managed", "");
}

void membership_reapply(struct daemon *daemon, const struct assignment *assignment)
{
	vec_each(process, &daemon->processes)
		if ((*process)->assignment == assignment)
			apply_terms(*process);
}

struct assignment *membership_assign(struct daemon *daemon, const struct stored_assignment *stored,
				     enum origin origin)
{
	const struct selector *selector = &stored->rule.selector;
	struct process *process = NULL;

	if (selector->kind == SELECT_PID) {
		int error = strcmp(stored->boot_id, daemon->boot_id)
				    ? -ESRCH
				    : membership_open(daemon, selector->pid, &process);

		if (error || process->start_time != stored->start_time) {
			if (error != -EMFILE && error != -ENFILE)
				forget_stored(daemon, stored);
			process_put(process);
			return NULL;
		}
	}

	struct assignment *assignment = assignments_find(&daemon->assignments, selector, origin);
	bool had_children = assignment && rule_of(assignment)->children;

	if (assignment)
		assignment->stored = *stored;
	else
		assignment = assignments_add(&daemon->assignments, stored, origin);
	membership_reapply(daemon, assignment);
	if (process) {
		process->own = assignment;
		membership_settle(process);
		process_put(process);
	}
	if (!process || had_children || stored->rule.children)
		census_now(daemon);
	return assignment;
}

void membership_unassign(struct daemon *daemon, struct assignment *assignment)
{
	bool matched_any = false;

	for (size_t i = daemon->processes.count; i--;) {
		struct process *process = daemon->processes.items[i];

		if (process->own != assignment && process->matched != assignment)
			continue;
		matched_any |= process->matched == assignment;
		process->own = process->own == assignment ? NULL : process->own;
		process->matched = process->matched == assignment ? NULL : process->matched;
		membership_settle(process);
	}
	assignments_remove(&daemon->assignments, assignment);
	if (matched_any)
		census_now(daemon);
}

void membership_match(struct daemon *daemon, pid_t pid, struct assignment *assignment)
{
	struct process *process = membership_find(daemon, pid);

	if (process ? process->matched == assignment : !assignment)
		return;
	if (process)
		process_hold(process);
	else if (process_open(daemon, pid, &process))
		return;
	process->matched = assignment;
	membership_settle(process);
	process_put(process);
}

void membership_drop_empty_pods(struct daemon *daemon)
{
	vec_each(assignment, &daemon->assignments.list)
		(*assignment)->group = 0;
	vec_each(process, &daemon->processes)
		if ((*process)->matched)
			(*process)->matched->group++;
	for (size_t i = daemon->assignments.list.count; i--;) {
		struct assignment *assignment = daemon->assignments.list.items[i];

		if (assignment->origin == ORIGIN_KUBERNETES && !assignment->group)
			assignments_remove(&daemon->assignments, assignment);
	}
}

static bool is_configured(const struct config *config, const struct assignment *assignment)
{
	vec_each(rule, &config->rules)
		if (selectors_equal(&rule->selector, &rule_of(assignment)->selector))
			return true;
	return false;
}

void membership_refresh(struct daemon *daemon)
{
	classes_rebuild(&daemon->classes, &daemon->config);
	for (size_t i = daemon->assignments.list.count; i--;) {
		struct assignment *assignment = daemon->assignments.list.items[i];

		if (assignment->origin == ORIGIN_CONFIG &&
		    !is_configured(&daemon->config, assignment))
			membership_unassign(daemon, assignment);
	}
	vec_each(rule, &daemon->config.rules)
		membership_assign(daemon,
				  &(struct stored_assignment){ .rule = *rule, .by_admin = true },
				  ORIGIN_CONFIG);
	vec_each(process, &daemon->processes) {
		apply_terms(*process);
		(*process)->survey.wanted = (*process)->curve_is_stale = true;
	}
	census_now(daemon);
}

void membership_stop(struct daemon *daemon)
{
	while (daemon->processes.count)
		release(*vec_last(&daemon->processes), NULL);
}
