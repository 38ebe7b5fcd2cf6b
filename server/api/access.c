#include "server/api/access.h"

#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"
#include "proto/convert.h"
#include "server/api/change.h"
#include "server/host/identity.h"
#include "server/workload/membership.h"

enum {
	/* Longer pages take fewer calls, and each holds up the loop for longer. */
	MAX_PAGE_SIZE = 1000,
	/* More rides out a longer stall of the disk, with more requests held in memory. */
	MAX_WAITING_FOR_DISK = 4096
};

bool caller_may_see(const struct caller *caller, const struct process *process)
{
	if (caller->admin)
		return true;
	if (caller->pid_namespace && (caller->pid_namespace != process->pid_namespace ||
				      caller->pid_namespace == UINT64_MAX))
		return process->pid == caller->pid && process->start_time == caller->start_time;
	if (process->uid != caller->uid)
		return false;

	/* It may have become another user since the last round. */
	autofree char *status =
		proc_read_status(process->workloads->host->roots.proc, process->dir, process->pid);

	return status_owner(status) == caller->uid;
}

bool caller_may_see_all_of(const struct caller *caller, const struct service *service)
{
	if (caller->admin)
		return true;
	vec_each(member, &service->members)
		if ((*member)->uid != caller->uid ||
		    (caller->pid_namespace && caller->pid_namespace != (*member)->pid_namespace))
			return false;
	return true;
}

bool caller_may_see_entry(const struct caller *caller, const struct history_entry *entry)
{
	return caller->admin ||
	       (entry->uid == caller->uid &&
		(!caller->pid_namespace || caller->pid_namespace == entry->pid_namespace));
}

/* The kernel gives a new container the namespace number of one that has ended. */
static int64_t visible_since_ms(const struct api *api, const struct caller *caller)
{
	if (!caller->pid_namespace)
		return 0;

	uint64_t ticks =
		namespace_start_time(api->host->roots.proc, caller->pid_namespace, caller->pid)
			?: caller->start_time;
	int64_t booted_ms = unix_time_ms() - clock_ns(CLOCK_BOOTTIME) / NS_PER_MS;

	return booted_ms + (int64_t)(ticks + 1) * 1000 / sysconf(_SC_CLK_TCK);
}

struct history_query history_query_for(const struct api *api, const struct caller *caller,
				       const struct selector *selector)
{
	struct history_query query = { .pid = selector->pid,
				       .everyone = caller->admin,
				       .uid = caller->uid,
				       .pid_namespace = caller->pid_namespace,
				       .since_ms = visible_since_ms(api, caller) };

	if (selector->kind > SELECT_PID)
		text_copy(query.assignment, selector_name(selector).text);
	return query;
}

bool caller_may_see_addresses(const struct caller *caller, const struct process *process)
{
	autoleave struct live_thread thread = process_reach(process);

	return caller_may_see(caller, process) &&
	       proc_is_traceable_by(&thread, caller->uid, caller->gid);
}

bool require_admin(struct api *api, struct rpc_call *call, const char *action)
{
	if (rpc_caller(call)->admin)
		return true;
	if (!strcmp(api->config->admin_group, NO_ADMIN_GROUP))
		return rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED, "only the host's root may %s",
				action);
	return rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
			"only the host's root and the %s group may %s", api->config->admin_group,
			action);
}

bool require_any_selector(struct api *api, struct rpc_call *call, const void *message,
			  struct selector *selector)
{
	struct error error;

	if (!selector_from_message(selector, message, &error))
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
	if (selector->kind != SELECT_PID)
		return true;
	selector->pid = translate_pid(api->host->roots.proc, rpc_caller(call)->pid_namespace,
				      selector->pid, rpc_caller(call)->pid);
	if (selector->pid)
		snprintf(selector->value, sizeof(selector->value), "%d", selector->pid);
	return true;
}

bool require_selector(struct api *api, struct rpc_call *call, const void *message,
		      struct selector *selector)
{
	if (!require_any_selector(api, call, message, selector))
		return false;
	if (selector->kind == SELECT_PID && !selector->pid)
		return rpc_fail(call, GRPC_STATUS_NOT_FOUND, "there is no process with pid %s",
				selector->value);
	return true;
}

static void refuse_process(struct rpc_call *call, pid_t pid, int error)
{
	if (error == -ESRCH)
		rpc_fail(call, GRPC_STATUS_NOT_FOUND, "there is no process with pid %d", pid);
	else if (error == -EINVAL)
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
			 "pid %d is a kernel thread, which has no memory to tier", pid);
	else if (error == -EBUSY)
		rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION,
			 "pid %d is stuck in the kernel, and cannot be looked at until it goes on",
			 pid);
	else if (error == -EISDIR)
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
			 "%d is a thread's id; give the pid of its process (Tgid in "
			 "/proc/%d/status)",
			 pid, pid);
	else
		rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED, "cannot open pid %d: %s", pid,
			 strerror(-error));
}

struct process *require_process(struct api *api, struct rpc_call *call,
				const struct selector *selector)
{
	autoput struct process *process = NULL;

	if (selector->kind != SELECT_PID) {
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
			 "this concerns a single process: select it with pid=");
		return NULL;
	}

	int error = membership_open(api->workloads, selector->pid, &process);

	if (error)
		refuse_process(call, selector->pid, error);
	else if (!caller_may_see(rpc_caller(call), process))
		rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
			 "permission denied: pid %d belongs to another user", selector->pid);
	else
		return take_pointer(process);
	return NULL;
}

struct process *require_inspectable(struct api *api, struct rpc_call *call, const void *message)
{
	struct selector selector;

	if (!require_selector(api, call, message, &selector))
		return NULL;

	autoput struct process *process = require_process(api, call, &selector);

	if (!process)
		return NULL;
	if (!process->assignment)
		rpc_fail(call, GRPC_STATUS_NOT_FOUND,
			 "pid %d is not managed; start with `tierctl set-qos pid=%d standard`",
			 process->pid, process->pid);
	else if (!caller_may_see_addresses(rpc_caller(call), process))
		rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
			 "the addresses of pid %d are shown only to those who could ptrace it",
			 process->pid);
	else
		return process_inspect(process);
	return NULL;
}

bool limits_are_feasible(const struct api *api, const struct limits *limits, struct error *error)
{
	uint64_t machine = topology_total_bytes(&api->host->topology, PLACE_FAST);

	if (!limits_check(limits, error) ||
	    (*limits->policy && !policy_check(limits->policy, error->text, sizeof(error->text))))
		return false;
	if (limits->has_fast_min && limits->fast_min > machine)
		return fail(error, "fast-min (%s) is more than this machine's fast tier (%s)",
			    format_size(limits->fast_min).text, format_size(machine).text);
	return true;
}

static uint64_t reserved_in(const struct api *api, const struct stored_assignment *stored,
			    uid_t uid, pid_t except)
{
	if (stored->by_admin || stored->uid != uid || stored->rule.selector.pid == except)
		return 0;

	const struct known_class *known =
		classes_find(&api->workloads->classes, stored->rule.class_name, NULL);
	struct limits limits = known ? limits_over(&stored->rule.limits, &known->class.limits)
				     : stored->rule.limits;

	return limits.has_fast_min ? limits.fast_min : 0;
}

/* What the user has reserved elsewhere counts against their allowance too, in force or not. */
static uint64_t reserved_by(const struct api *api, uid_t uid, pid_t except)
{
	const struct change *change = api->change_in_hand;
	uint64_t bytes = 0;

	if (change)
		vec_each(edit, &change->transaction.edits)
			if (edit->kind == SAVE_ASSIGNMENT)
				bytes += reserved_in(api, &edit->assignment, uid, except);
	vec_each(assignment, &api->workloads->assignments.list)
		bytes += reserved_in(api, &(*assignment)->stored, uid, except);
	vec_each(process, &api->workloads->processes)
		if ((*process)->shim)
			bytes +=
				reserved_in(api, &(*process)->shim->assignment.stored, uid, except);
	return bytes;
}

static const struct qos_class *highest_for_users(const struct api *api)
{
	const struct classes *classes = &api->workloads->classes;
	const struct known_class *highest =
		classes_find(classes, api->config->user_max_class, NULL);

	if (!highest)
		highest = classes_find(classes, DEFAULT_CLASS, NULL);
	return &highest->class;
}

bool class_is_above_users(const struct api *api, const struct qos_class *class)
{
	const struct qos_class *highest = highest_for_users(api);

	return class->priority > highest->priority || class->weight > highest->weight;
}

static bool require_allowed(struct api *api, struct rpc_call *call, const struct rule *rule,
			    const struct qos_class *class, const struct limits *limits)
{
	const struct config *config = api->config;

	if (class_is_above_users(api, class))
		return rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
				"class '%s' needs an administrator; users may go up to '%s'",
				class->name, highest_for_users(api)->name);
	if (limits->has_fast_min && limits->fast_min &&
	    limits->fast_min + reserved_by(api, rpc_caller(call)->uid, rule->selector.pid) >
		    config->user_max_fast_min)
		return rpc_fail(
			call, GRPC_STATUS_PERMISSION_DENIED,
			"that fast-min needs an administrator; a user may reserve %s in all",
			format_size(config->user_max_fast_min).text);
	return true;
}

bool require_terms(struct api *api, struct rpc_call *call, struct rule *rule)
{
	struct error error;
	const struct known_class *known =
		classes_find(&api->workloads->classes, rule->class_name, &error);

	if (!known)
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);

	struct limits limits = limits_over(&rule->limits, &known->class.limits);

	text_copy(rule->class_name, known->class.name);
	if (!limits_are_feasible(api, &limits, &error))
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
	if (rpc_caller(call)->admin)
		return true;
	return require_allowed(api, call, rule, &known->class, &limits);
}

bool require_descriptors(struct api *api, struct rpc_call *call, const struct process *process)
{
	const struct quota *descriptors = &api->workloads->quotas->descriptors;

	if (membership_has_room_for(process) ||
	    (rpc_caller(call)->admin &&
	     descriptors->used + PROCESS_DESCRIPTORS <= descriptors->capacity))
		return true;
	return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
			"uid %u has as many processes managed as its part of tierd's descriptors "
			"allows; an administrator can raise tierd's limit on open files",
			process->real_uid);
}

bool require_store(struct api *api, struct rpc_call *call)
{
	if (api->nr_changes + api->store->worker.pending >= MAX_WAITING_FOR_DISK)
		return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"too many requests are waiting for the disk; try again");
	return true;
}

bool require_page(struct rpc_call *call, uint32_t size, const char *token, struct page *page)
{
	*page = (struct page){ .size = size && size < MAX_PAGE_SIZE ? size : MAX_PAGE_SIZE };
	if (!*token)
		return true;
	if (parse_u64(token, &page->token) && page->token <= INT64_MAX)
		return true;
	return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
			"the page token is not one that tierd gave out");
}
