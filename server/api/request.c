#include "server/api/request.h"

#include "common/names.h"
#include "common/text.h"
#include "server/workload/etag.h"

bool owner_parse(char owner[OWNER_SIZE], const char *text, struct error *error)
{
	static const char letters[] =
		"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./";

	if (!text[strspn(text, letters)] && text_copy_sized(owner, OWNER_SIZE, text))
		return true;
	return fail(error, "'%s' cannot name an owner: use up to %d letters, digits and -_./", text,
		    OWNER_SIZE - 1);
}

static void keep_spelling(struct stored_assignment *stored, const Tierd__V1__Selector *message)
{
	if (message->kind_case == TIERD__V1__SELECTOR__KIND_PID)
		snprintf(stored->spelling, sizeof(stored->spelling), "%u", message->pid);
	else
		text_copy(stored->spelling, message->comm); /* the strings share a union */
	if (!strcmp(stored->spelling, stored->rule.selector.value))
		*stored->spelling = '\0';
}

bool require_assignment(struct api *api, struct rpc_call *call,
			const Tierd__V1__Assignment *message, struct assignment_request *request)
{
	const Tierd__V1__Selector *selector = message->requested_selector ?: message->selector;
	struct rule *rule = &request->stored.rule;
	struct error error;

	if (!require_selector(api, call, selector, &rule->selector))
		return false;
	keep_spelling(&request->stored, selector);
	text_escape(message->class_name, rule->class_name, sizeof(rule->class_name));
	name_normalise(rule->class_name);
	rule->children = message->children;
	if (rule->children && rule->selector.kind != SELECT_PID)
		fail(&error, "only a pid has children");
	else if (limits_from_message(&rule->limits, message->limits, &error) &&
		 unset_limits_from_keys(&rule->limits, message->unset_limits,
					message->n_unset_limits, &error) &&
		 owner_parse(request->stored.owner, message->owner, &error) &&
		 condition_parse(&request->condition, message->etag, &error))
		return true;
	return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s: %s",
			selector_name(&rule->selector).text, error.text);
}

static bool require_say_over(struct rpc_call *call, const struct process *process)
{
	if (rpc_caller(call)->admin)
		return true;
	if (!process->assignment || !process->assignment->stored.by_admin)
		return true;
	return rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
			"pid %d is under an administrator's assignment, %s", process->pid,
			assignment_name(process->assignment).text);
}

static bool require_pinned(struct api *api, struct rpc_call *call, struct stored_assignment *stored,
			   enum edit_kind kind)
{
	autoput struct process *process = require_process(api, call, &stored->rule.selector);

	if (!process || !require_say_over(call, process))
		return false;
	stored->start_time = process->start_time;
	text_copy(stored->boot_id, api->host->boot_id);
	if (kind != SAVE_ASSIGNMENT)
		return true;
	if (process->pid == getpid())
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "pid %d is tierd itself",
				getpid());
	return require_descriptors(api, call, process);
}

bool require_target(struct api *api, struct rpc_call *call, struct assignment_request *request,
		    enum edit_kind kind)
{
	struct stored_assignment *stored = &request->stored;
	const struct selector *selector = &stored->rule.selector;

	stored->by_admin = rpc_caller(call)->admin;
	stored->uid = rpc_caller(call)->uid;
	if (selector->kind == SELECT_PID && !require_pinned(api, call, stored, kind))
		return false;
	if (selector->kind != SELECT_PID && !require_admin(api, call, "select by anything but pid"))
		return false;
	if (!request->condition.given)
		return true;

	const struct assignment *present =
		assignments_find(&api->workloads->assignments, selector, ORIGIN_API);

	return require_condition(call, request->condition,
				 present ? assignment_etag(&present->stored) : ETAG_ABSENT,
				 selector_name(selector).text);
}
