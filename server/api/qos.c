/* qos.c - SetQos, GetQos, ClearQos and ListQos. */
#include <inttypes.h>

#include "common/text.h"
#include "server/api/describe.h"
#include "server/api/request.h"
#include "server/api/rule_warnings.h"
#include "server/workload/membership.h"

/* Lower keeps more of MAX_ASSIGNMENTS for other users, and lets each manage fewer processes. */
enum {
	MAX_ASSIGNMENTS_PER_USER = 1024
};

static Tierd__V1__Assignment *describe_for(struct arena *arena, const struct api *api,
					   const struct caller *caller,
					   const struct assignment *assignment)
{
	Tierd__V1__Assignment *message = describe_assignment(arena, assignment);
	struct warning_list warnings = { .arena = arena };

	if (caller->admin)
		rule_warnings(api, assignment, &warnings);
	message->searching = !assignment->searched &&
			     rule_of(assignment)->selector.kind != SELECT_PID &&
			     assignment->origin != ORIGIN_KUBERNETES;
	SET_WARNINGS(message, &warnings);
	return message;
}

static void reply_with(const struct api *api, struct rpc_call *call,
		       const struct assignment *assignment)
{
	autoarena struct arena arena = { 0 };

	rpc_reply(call, &describe_for(&arena, api, rpc_caller(call), assignment)->base);
}

struct assignment_change {
	struct change change;
	struct assignment_request request;
};

static struct assignment_request *request_of(struct change *change)
{
	return &container_of(change, struct assignment_change, change)->request;
}

static const struct assignment *present_assignment(struct change *change)
{
	return assignments_find(&change->api->workloads->assignments,
				&request_of(change)->stored.rule.selector, ORIGIN_API);
}

static bool require_room_for_user(struct api *api, struct rpc_call *call)
{
	size_t own = 0;

	if (rpc_caller(call)->admin)
		return true;
	vec_each(assignment, &api->workloads->assignments.list)
		own += !(*assignment)->stored.by_admin &&
		       (*assignment)->stored.uid == rpc_caller(call)->uid;
	if (own >= MAX_ASSIGNMENTS_PER_USER)
		return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"there may be %d assignments, and %d of one user", MAX_ASSIGNMENTS,
				MAX_ASSIGNMENTS_PER_USER);
	return true;
}

static bool plan_set(struct change *change)
{
	struct stored_assignment *stored = &request_of(change)->stored;

	if (!require_target(change->api, change->call, request_of(change), SAVE_ASSIGNMENT) ||
	    !require_terms(change->api, change->call, &stored->rule))
		return false;

	const struct assignment *present = present_assignment(change);

	if (present)
		text_copy(stored->owner, present->stored.owner);
	else if (!require_room_for_user(change->api, change->call))
		return false;
	change_set_assignment(change, stored);
	return true;
}

static void reply_set(struct change *change)
{
	const struct assignment *assignment = present_assignment(change);

	if (assignment)
		reply_with(change->api, change->call, assignment);
	else
		rpc_fail(change->call, GRPC_STATUS_NOT_FOUND, "pid %d has just exited",
			 request_of(change)->stored.rule.selector.pid);
}

static void set_qos(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { .plan = plan_set, .reply = reply_set };
	const Tierd__V1__SetQosRequest *request = message;
	Tierd__V1__Assignment wanted = TIERD__V1__ASSIGNMENT__INIT;
	struct assignment_change draft = {
		.change = { api, call, &steps, .refuse_overcommit = request->refuse_overcommit }
	};

	wanted.selector = request->selector;
	wanted.class_name = request->class_name;
	wanted.limits = request->limits;
	wanted.unset_limits = request->unset_limits;
	wanted.n_unset_limits = request->n_unset_limits;
	wanted.children = request->children;
	wanted.etag = request->etag;
	if (require_assignment(api, call, &wanted, &draft.request))
		change_submit(xmemdup(&draft, sizeof(draft)));
}
RPC_METHOD("Tiering/SetQos", tierd__v1__set_qos_request, set_qos);

static bool is_gone(struct api *api, const struct selector *selector)
{
	autoput struct process *process = NULL;

	if (selector->kind != SELECT_PID)
		return false;
	if (!selector->pid)
		return true;
	return membership_open(api->workloads, selector->pid, &process) == -ESRCH;
}

static bool plan_clear(struct change *change)
{
	struct api *api = change->api;
	const struct selector *selector = &request_of(change)->stored.rule.selector;

	if (is_gone(api, selector))
		return true;
	if (!require_target(api, change->call, request_of(change), DELETE_ASSIGNMENT))
		return false;

	const struct assignment *assignment =
		assignments_best(&api->workloads->assignments, selector);

	if (assignment && assignment->origin != ORIGIN_API)
		return rpc_fail(change->call, GRPC_STATUS_FAILED_PRECONDITION,
				"%s comes from %s; change it there",
				assignment_name(assignment).text, api->config_path);
	if (assignment)
		change_remove_assignment(change, assignment);
	return true;
}

static void reply_cleared(struct change *change)
{
	Tierd__V1__ClearQosResponse reply = TIERD__V1__CLEAR_QOS_RESPONSE__INIT;

	reply.existed = change->transaction.edits.count > 0;
	rpc_reply(change->call, &reply.base);
}

static void clear_qos(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { .plan = plan_clear, .reply = reply_cleared };
	const Tierd__V1__ClearQosRequest *request = message;
	struct assignment_change draft = { .change = {
						   .api = api, .call = call, .steps = &steps } };
	struct error error;

	if (!condition_parse(&draft.request.condition, request->etag, &error))
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
	else if (require_any_selector(api, call, request->selector,
				      &draft.request.stored.rule.selector))
		change_submit(xmemdup(&draft, sizeof(draft)));
}
RPC_METHOD("Tiering/ClearQos", tierd__v1__clear_qos_request, clear_qos);

static void get_qos(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__GetQosRequest *request = message;
	const struct assignment *assignment;
	autoput struct process *process = NULL;
	struct selector selector;

	if (!require_selector(api, call, request->selector, &selector))
		return;
	if (selector.kind == SELECT_PID) {
		process = require_process(api, call, &selector);
		if (!process)
			return;
		assignment = process->assignment;
	} else {
		if (!require_admin(api, call, "select by anything but pid"))
			return;
		assignment = assignments_best(&api->workloads->assignments, &selector);
	}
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
