/* qos.c - SetQos, GetQos, ClearQos and ListQos. */
#include <inttypes.h>

#include "common/text.h"
#include "server/api/change.h"
#include "server/api/describe.h"
#include "server/api/rule_warnings.h"
#include "server/workload/journal.h"
#include "server/workload/membership.h"

enum {
	MAX_ASSIGNMENTS = 16384,
	MAX_ASSIGNMENTS_PER_USER = 1024
};

static Tierd__V1__Assignment *describe_for(struct arena *arena, const struct api *api,
					   const struct caller *caller,
					   const struct assignment *assignment)
{
	Tierd__V1__Assignment *message = describe_assignment(arena, assignment);
	struct sentences warnings = { .arena = arena };

	if (caller->admin)
		rule_warnings(api, assignment, &warnings);
	message->searching = !assignment->searched &&
			     rule_of(assignment)->selector.kind != SELECT_PID &&
			     assignment->origin != ORIGIN_KUBERNETES;
	message->warnings = warnings.lines;
	message->n_warnings = warnings.n_lines;
	return message;
}

static void reply_with(const struct api *api, struct rpc_call *call,
		       const struct assignment *assignment)
{
	autoarena struct arena arena = { 0 };

	rpc_reply(call, &describe_for(&arena, api, rpc_caller(call), assignment)->base);
}

static bool require_say_over(struct rpc_call *call, const struct process *process)
{
	return rpc_caller(call)->admin || !process->assignment ||
	       !process->assignment->stored.by_admin ||
	       rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
			"pid %d is under an administrator's assignment, %s", process->pid,
			assignment_name(process->assignment).text);
}

/* Check that the caller may change what the selector names, and pin a pid to its process. */
static bool require_target(struct api *api, struct rpc_call *call, struct store_change *change)
{
	struct stored_assignment *stored = &change->assignment;

	stored->by_admin = rpc_caller(call)->admin;
	stored->uid = rpc_caller(call)->uid;
	if (stored->rule.selector.kind != SELECT_PID)
		return require_admin(api, call, "select by anything but pid");

	autoput struct process *process = require_process(api, call, &stored->rule.selector);

	if (!process || !require_say_over(call, process) ||
	    (change->kind == SAVE_ASSIGNMENT && !require_descriptors(api, call, process)))
		return false;
	stored->start_time = process->start_time;
	text_copy(stored->boot_id, api->host->boot_id);
	return true;
}

static bool require_room(struct api *api, struct rpc_call *call,
			 const struct stored_assignment *stored)
{
	size_t own = 0;

	if (stored->rule.selector.pid == getpid())
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "pid %d is tierd itself",
				getpid());
	if (stored->rule.children && stored->rule.selector.kind != SELECT_PID)
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "only a pid has children");
	vec_each(assignment, &api->workloads->assignments.list)
		own += !(*assignment)->stored.by_admin && (*assignment)->stored.uid == stored->uid;
	if ((api->workloads->assignments.list.count < MAX_ASSIGNMENTS &&
	     own < MAX_ASSIGNMENTS_PER_USER) ||
	    assignments_find(&api->workloads->assignments, &stored->rule.selector, ORIGIN_API))
		return true;
	return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
			"there may be %d assignments, and %d of one user", MAX_ASSIGNMENTS,
			MAX_ASSIGNMENTS_PER_USER);
}

static bool check_set(struct api *api, struct rpc_call *call, struct store_change *change)
{
	return require_target(api, call, change) &&
	       require_terms(api, call, &change->assignment.rule) &&
	       require_room(api, call, &change->assignment);
}

static void apply_set(struct api *api, struct rpc_call *call, struct store_change *change)
{
	const struct assignment *assignment =
		membership_assign(api->workloads, &change->assignment, ORIGIN_API);

	if (!assignment) {
		rpc_fail(call, GRPC_STATUS_NOT_FOUND, "pid %d has just exited",
			 change->assignment.rule.selector.pid);
		return;
	}
	journal_assignment(api->workloads, &change->assignment, "set");
	reply_with(api, call, assignment);
}

static void set_qos(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { check_set, apply_set };
	const Tierd__V1__SetQosRequest *request = message;
	struct store_change change = { .kind = SAVE_ASSIGNMENT };
	struct rule *rule = &change.assignment.rule;
	struct error error;

	rule->children = request->children;
	text_escape(request->class_name, rule->class_name, sizeof(rule->class_name));
	if (!limits_from_message(&rule->limits, request->limits, &error))
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
	else if (require_selector(api, call, request->selector, &rule->selector))
		change_submit(api, call, &change, &steps);
}
RPC_METHOD("Tiering/SetQos", tierd__v1__set_qos_request, set_qos);

static void reply_cleared(struct rpc_call *call, bool existed)
{
	Tierd__V1__ClearQosResponse reply = TIERD__V1__CLEAR_QOS_RESPONSE__INIT;

	reply.existed = existed;
	rpc_reply(call, &reply.base);
}

static bool is_gone(struct api *api, const struct selector *selector)
{
	autoput struct process *process = NULL;

	return selector->kind == SELECT_PID &&
	       (!selector->pid ||
		membership_open(api->workloads, selector->pid, &process) == -ESRCH);
}

static bool check_clear(struct api *api, struct rpc_call *call, struct store_change *change)
{
	const struct selector *selector = &change->assignment.rule.selector;

	if (is_gone(api, selector)) {
		reply_cleared(call, false);
		return false;
	}
	if (!require_target(api, call, change))
		return false;

	const struct assignment *assignment =
		assignments_best(&api->workloads->assignments, selector);

	if (!assignment)
		reply_cleared(call, false);
	else if (assignment->origin != ORIGIN_API)
		rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION, "%s comes from %s; change it there",
			 assignment_name(assignment).text, api->config_path);
	return assignment && assignment->origin == ORIGIN_API;
}

static void apply_clear(struct api *api, struct rpc_call *call, struct store_change *change)
{
	struct assignment *assignment = assignments_find(
		&api->workloads->assignments, &change->assignment.rule.selector, ORIGIN_API);

	reply_cleared(call, assignment);
	if (!assignment)
		return;
	text_copy(change->assignment.rule.class_name, rule_of(assignment)->class_name);
	journal_assignment(api->workloads, &change->assignment, "cleared");
	membership_unassign(api->workloads, assignment);
}

static void clear_qos(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { check_clear, apply_clear };
	const Tierd__V1__ClearQosRequest *request = message;
	struct store_change change = { .kind = DELETE_ASSIGNMENT };

	if (require_any_selector(api, call, request->selector, &change.assignment.rule.selector))
		change_submit(api, call, &change, &steps);
}
RPC_METHOD("Tiering/ClearQos", tierd__v1__clear_qos_request, clear_qos);

static void get_qos(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__GetQosRequest *request = message;
	autoput struct process *process = NULL;
	struct selector selector;

	if (!require_selector(api, call, request->selector, &selector))
		return;
	if (selector.kind == SELECT_PID ? !(process = require_process(api, call, &selector))
					: !require_admin(api, call, "select by anything but pid"))
		return;

	const struct assignment *assignment =
		process ? process->assignment
			: assignments_best(&api->workloads->assignments, &selector);

	if (assignment)
		reply_with(api, call, assignment);
	else
		rpc_fail(call, GRPC_STATUS_NOT_FOUND, "%s has no QoS class",
			 selector_name(&selector).text);
}
RPC_METHOD("Tiering/GetQos", tierd__v1__get_qos_request, get_qos);

static bool may_list(const struct api *api, const struct caller *caller,
		     const struct assignment *assignment)
{
	const struct process *process =
		membership_find(api->workloads, rule_of(assignment)->selector.pid);

	return caller->admin || (process && caller_may_see(caller, process));
}

static void list_qos(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__ListQosRequest *request = message;
	Tierd__V1__ListQosResponse reply = TIERD__V1__LIST_QOS_RESPONSE__INIT;
	autoarena struct arena arena = { 0 };
	struct page page;

	if (!require_page(call, request->page_size, request->page_token, &page))
		return;
	vec_each(assignment, &api->workloads->assignments.list) {
		if ((*assignment)->id < page.token || !may_list(api, rpc_caller(call), *assignment))
			continue;
		if (reply.n_assignments == page.size) {
			reply.next_page_token = arena_printf(&arena, "%" PRIu64, (*assignment)->id);
			break;
		}
		ARENA_APPEND(&arena, &reply, assignments,
			     request->with_warnings
				     ? describe_for(&arena, api, rpc_caller(call), *assignment)
				     : describe_assignment(&arena, *assignment));
	}
	rpc_reply(call, &reply.base);
}
RPC_METHOD("Tiering/ListQos", tierd__v1__list_qos_request, list_qos);
