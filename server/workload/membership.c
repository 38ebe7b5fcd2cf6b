#include "server/workload/membership.h"

#include "common/text.h"
#include "server/store/transaction.h"
#include "server/workload/change_entry.h"
#include "server/workload/journal.h"
#include "server/workload/workloads.h"

/* The first managed process whose pid is not lower. */
static size_t position_of(const struct workloads *workloads, pid_t pid)
{
	return vec_position(process, &workloads->processes, (*process)->pid < pid);
}

struct process *membership_from(const struct workloads *workloads, pid_t pid)
{
	size_t position = position_of(workloads, pid);

	return position < workloads->processes.count ? workloads->processes.items[position] : NULL;
}

struct process *membership_find(const struct workloads *workloads, pid_t pid)
{
	struct process *process = membership_from(workloads, pid);

	return process && process->pid == pid ? process : NULL;
}

static void release(struct process *process, const char *reason)
{
	struct workloads *workloads = process->workloads;
	size_t position = position_of(workloads, process->pid);

	if (reason)
		journal_process(process, "released", reason);
	process->released = true;
	if (process->space.survey.running || process->space.moving)
		process_account_for_stuck_job(process);
	vec_remove(&workloads->processes, position);
	loop_unwatch(workloads->loop, process->pidfd, &process->exit);
	service_dismiss(process);
	NOTIFY(workloads, process_released, process);
	process->assignment = process->own = process->matched = NULL;
	process_put(process);
}

static void free_transaction(struct transaction *transaction)
{
	transaction_done(transaction);
	free(transaction);
}

/* Failure is ignored: a row left behind names a process that will never exist again. */
static void forget_stored(struct workloads *workloads, const struct stored_assignment *stored)
{
	struct transaction *transaction = xnew(struct transaction);

	transaction->finished = free_transaction;
	vec_push(&transaction->edits,
		 (struct edit){ .kind = FORGET_ASSIGNMENT, .assignment = *stored });
	vec_push(&transaction->entries, expiry_entry(stored));
	transaction_submit(workloads->history, transaction);
}

static void release_exited(struct process *process)
{
	struct workloads *workloads = process->workloads;
	struct assignment *own = process->own;

	release(process, "it exited");
	if (own) {
		forget_stored(workloads, &own->stored);
		membership_unassign(workloads, own);
	}
}

static void on_process_exit(struct watch *watch, uint32_t events unused_parameter)
{
	release_exited(container_of(watch, struct process, exit));
}

int membership_open(struct workloads *workloads, pid_t pid, struct process **process)
{
	struct process *managed = membership_find(workloads, pid);

	if (managed && pidfd_is_alive(managed->pidfd)) {
		process_read_status(managed);
		*process = process_hold(managed);
		return 0;
	}
	if (managed)
		release_exited(managed);
	return process_open(workloads, pid, process);
}

bool membership_has_ended(struct workloads *workloads, pid_t pid, uint64_t start_time)
{
	struct process *process = NULL;
	int error = process_open(workloads, pid, &process);
	bool is_another = !error && process->start_time != start_time;

	process_put(process);
	return is_another || error == -ESRCH || error == -EINVAL || error == -EISDIR;
}

void membership_settle(struct process *process)
{
	struct workloads *workloads = process->workloads;
	struct assignment *best = process->shim ? shim_assignment(process->shim) : NULL,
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
	if (best == before) {
		survey_if_due(process);
		return;
	}
	process->assignment = best;
	if (!before) {
		size_t position = position_of(workloads, process->pid);

		vec_insert(&workloads->processes, position, process_hold(process));
		process->exit.ready = on_process_exit;
		loop_watch(workloads->loop, process->pidfd, EPOLLIN, &process->exit);
	}
	process_account(process);
	service_dismiss(process);
	service_admit(service_of(workloads, best), process);
	survey_if_due(process);
	journal_process(process, "managed", "");
}

struct assignment *membership_assign(struct workloads *workloads,
				     const struct stored_assignment *stored, enum origin origin)
{
	const struct selector *selector = &stored->rule.selector;
	struct process *process = NULL;

	if (selector->kind == SELECT_PID) {
		int error = -ESRCH;

		if (!strcmp(stored->boot_id, workloads->host->boot_id))
			error = membership_open(workloads, selector->pid, &process);

		if (error || process->start_time != stored->start_time) {
			if (!error || error == -ESRCH || error == -EINVAL || error == -EISDIR)
				forget_stored(workloads, stored);
			process_put(process);
			return NULL;
		}
	}

	struct assignment *assignment = assignments_find(&workloads->assignments, selector, origin);
	bool had_children = assignment && rule_of(assignment)->children;

	if (assignment)
		assignment->stored = *stored;
	else
		assignment = assignments_add(&workloads->assignments, stored, origin);
	service_apply_terms(service_of(workloads, assignment));
	if (process) {
		process->own = assignment;
		membership_settle(process);
		process_put(process);
	}
	if (!process || had_children || stored->rule.children)
		discovery_now(workloads);
	else
		cgroup_discovery_if_due(workloads);
	return assignment;
}

void membership_unassign(struct workloads *workloads, struct assignment *assignment)
{
	bool matched_any = false;

	for (size_t i = workloads->processes.count; i--;) {
		struct process *process = workloads->processes.items[i];

		if (process->own != assignment && process->matched != assignment)
			continue;
		matched_any |= process->matched == assignment;
		if (process->own == assignment)
			process->own = NULL;
		if (process->matched == assignment)
			process->matched = NULL;
		membership_settle(process);
	}
	service_end(assignment);
	assignments_remove(&workloads->assignments, assignment);
	if (matched_any)
		discovery_now(workloads);
}

bool membership_has_room_for(const struct process *process)
{
	return process->assignment || quota_room(&process->workloads->quotas->descriptors,
						 process->real_uid) >= PROCESS_DESCRIPTORS;
}

void membership_match(struct workloads *workloads, pid_t pid, struct assignment *assignment)
{
	struct process *process = membership_find(workloads, pid);

	const struct assignment *before = process ? process->matched : NULL;

	if (assignment == before)
		return;
	if (process)
		process_hold(process);
	else if (process_open(workloads, pid, &process))
		return;
	if (assignment && !membership_has_room_for(process)) {
		assignment->left_out++;
	} else {
		process->matched = assignment;
		membership_settle(process);
	}
	process_put(process);
}

static bool is_of_former_owner(const struct assignment *assignment, const struct process *process)
{
	return assignment && !assignment->stored.by_admin && assignment->stored.uid != process->uid;
}

void membership_check_owner(struct process *process)
{
	struct workloads *workloads = process->workloads;

	if (is_of_former_owner(process->matched, process)) {
		process->matched = NULL;
		membership_settle(process);
	}
	if (is_of_former_owner(process->own, process)) {
		forget_stored(workloads, &process->own->stored);
		membership_unassign(workloads, process->own);
	}
}

static bool matches_any(const struct workloads *workloads, const struct assignment *assignment)
{
	if (assignment->service && assignment->service->members.count)
		return true;
	vec_each(process, &workloads->processes)
		if ((*process)->matched == assignment)
			return true;
	return false;
}

void membership_drop_empty_pods(struct workloads *workloads)
{
	for (size_t i = workloads->assignments.list.count; i--;) {
		struct assignment *assignment = workloads->assignments.list.items[i];

		if (assignment->origin == ORIGIN_KUBERNETES && !matches_any(workloads, assignment))
			membership_unassign(workloads, assignment);
	}
}

static bool is_configured(const struct config *config, const struct assignment *assignment)
{
	vec_each(rule, &config->rules)
		if (selectors_equal(&rule->selector, &rule_of(assignment)->selector))
			return true;
	return false;
}

void membership_refresh(struct workloads *workloads)
{
	classes_rebuild(&workloads->classes, workloads->config);
	for (size_t i = workloads->assignments.list.count; i--;) {
		struct assignment *assignment = workloads->assignments.list.items[i];

		if (assignment->origin == ORIGIN_CONFIG &&
		    !is_configured(workloads->config, assignment))
			membership_unassign(workloads, assignment);
	}
	vec_each(rule, &workloads->config->rules)
		membership_assign(workloads,
				  &(struct stored_assignment){ .rule = *rule, .by_admin = true },
				  ORIGIN_CONFIG);
	vec_each(service, &workloads->services)
		service_apply_terms(*service);
	workloads_resurvey(workloads);
	discovery_now(workloads);
}

void membership_stop(struct workloads *workloads)
{
	while (workloads->processes.count)
		release(*vec_last(&workloads->processes), NULL);
	while (workloads->services.count)
		service_end((*vec_last(&workloads->services))->assignment);
}
