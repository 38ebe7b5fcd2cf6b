#include "server/api/access.h"

#include "common/text.h"
#include "common/units.h"
#include "proto/convert.h"
#include "server/workload/membership.h"

enum {
	LARGEST_PAGE = 1000
};

bool caller_may_see(const struct caller *caller, const struct process *process)
{
	if (caller->admin)
		return true;
	if (caller->pid_namespace && (caller->pid_namespace != process->pid_namespace ||
				      caller->pid_namespace == UINT64_MAX))
		return process->pid == caller->pid && process->start_time == caller->start_time;
	return proc_owner(process->dir) == caller->uid;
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

bool caller_may_see_addresses(const struct caller *caller, const struct process *process)
{
	return caller_may_see(caller, process) &&
	       proc_is_traceable_by(process->dir, caller->uid, caller->gid);
}

bool require_admin(struct api *api, struct rpc_call *call, const char *action)
{
	return rpc_caller(call)->admin || rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
						   "only the host's root and the %s group may %s",
						   api->config->admin_group, action);
}

bool require_selector(struct api *api, struct rpc_call *call, const void *message,
		      struct selector *selector)
{
	struct error error;

	if (!selector_from_message(selector, message, &error))
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
	if (selector->kind != SELECT_PID)
		return true;

	pid_t pid = proc_translate_pid(api->host->roots.proc, rpc_caller(call)->pid_namespace,
				       selector->pid);

	if (!pid)
		return rpc_fail(call, GRPC_STATUS_NOT_FOUND, "there is no process with pid %d",
				selector->pid);
	selector->pid = pid;
	snprintf(selector->value, sizeof(selector->value), "%d", pid);
	return true;
}

static void refuse_process(struct rpc_call *call, pid_t pid, int error)
{
	if (error == -ESRCH)
		rpc_fail(call, GRPC_STATUS_NOT_FOUND, "there is no process with pid %d", pid);
	else if (error == -EINVAL)
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
			 "pid %d is a kernel thread, which has no memory to tier", pid);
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
	autoput struct process *process = require_selector(api, call, message, &selector)
						  ? require_process(api, call, &selector)
						  : NULL;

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

bool require_feasible(struct api *api, struct rpc_call *call, const struct limits *limits)
{
	uint64_t machine = topology_total_bytes(&api->host->topology, PLACE_FAST);
	struct error error;

	if (!limits_check(limits, &error) ||
	    (*limits->policy && !policy_check(limits->policy, error.text, sizeof(error.text))))
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
	if (limits->has_fast_min && limits->fast_min > machine)
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
				"fast-min (%s) is more than this machine's fast tier (%s)",
				format_size(limits->fast_min).text, format_size(machine).text);
	return true;
}

/* What the user has reserved elsewhere counts against their allowance too. */
static uint64_t reserved_by(const struct api *api, uid_t uid, pid_t except)
{
	uint64_t bytes = 0;

	vec_each(entry, &api->workloads->processes) {
		const struct process *process = *entry;
		const struct stored_assignment *stored = &process->assignment->stored;

		if (!stored->by_admin && stored->uid == uid && process->pid != except &&
		    stored->rule.selector.pid == process->pid)
			bytes += process->space.service->limits.has_fast_min
					 ? process->space.service->limits.fast_min
					 : 0;
	}
	return bytes;
}

static bool require_allowed(struct api *api, struct rpc_call *call, const struct rule *rule,
			    const struct qos_class *class, const struct limits *limits)
{
	const struct config *config = api->config;
	const struct known_class *highest =
		classes_find(&api->workloads->classes, config->user_max_class, NULL)
			?: classes_find(&api->workloads->classes, DEFAULT_CLASS, NULL);

	if (class->priority > highest->class.priority || class->weight > highest->class.weight)
		return rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
				"class '%s' needs an administrator; users may go up to '%s'",
				class->name, highest->class.name);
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
	return require_feasible(api, call, &limits) &&
	       (rpc_caller(call)->admin ||
		require_allowed(api, call, rule, &known->class, &limits));
}

bool require_store(struct api *api, struct rpc_call *call)
{
	return !store_is_busy(api->store) ||
	       rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
			"too many requests are waiting for the disk; try again");
}

bool require_page(struct rpc_call *call, uint32_t size, const char *token, struct page *page)
{
	*page = (struct page){ .size = size && size < LARGEST_PAGE ? size : LARGEST_PAGE };
	return !*token || (parse_u64(token, &page->token) && page->token <= INT64_MAX) ||
	       rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
			"the page token is not one that tierd gave out");
}
