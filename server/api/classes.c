/* classes.c - ListClasses, DefineClass and DeleteClass. */
#include "common/text.h"
#include "server/api/change.h"
#include "server/api/describe.h"
#include "server/workload/etag.h"

struct class_change {
	struct change change;
	struct qos_class class;
	struct condition condition;
};

/* Complete, but with the etag of what was given. */
static Tierd__V1__QosClass *describe_class(struct arena *arena, const struct classes *classes,
					   const struct known_class *known)
{
	Tierd__V1__QosClass *message = class_message(arena, &known->class, known->origin);
	const struct qos_class *given = classes_find_defined(classes, known->class.name);

	if (given)
		message->etag = arena_printf(arena, "%s", etag_text(class_etag(given)).text);
	if (!*message->limits->policy)
		message->limits->policy = (char *)DEFAULT_POLICY;
	return message;
}

static void list_classes(struct api *api, struct rpc_call *call,
			 const void *request unused_parameter)
{
	Tierd__V1__ListClassesResponse reply = TIERD__V1__LIST_CLASSES_RESPONSE__INIT;
	autoarena struct arena arena = { 0 };

	vec_each(known, &api->workloads->classes.known)
		ARENA_APPEND(&arena, &reply, classes,
			     describe_class(&arena, &api->workloads->classes, known));
	rpc_reply(call, &reply.base);
}
RPC_METHOD("Tiering/ListClasses", tierd__v1__list_classes_request, list_classes);

static bool require_class_condition(const struct class_change *request)
{
	const struct qos_class *present =
		classes_find_defined(&request->change.api->workloads->classes, request->class.name);

	return require_condition(request->change.call, request->condition,
				 present ? class_etag(present) : ETAG_ABSENT, request->class.name);
}

static bool plan_definition(struct change *change)
{
	struct class_change *request = container_of(change, struct class_change, change);
	const struct qos_class *present =
		classes_find_defined(&change->api->workloads->classes, request->class.name);

	if (!require_class_condition(request))
		return false;
	if (present)
		text_copy(request->class.owner, present->owner);
	change_set_class(change, &request->class);
	return true;
}

static void reply_defined(struct change *change)
{
	const struct classes *classes = &change->api->workloads->classes;
	const char *name = container_of(change, struct class_change, change)->class.name;
	autoarena struct arena arena = { 0 };

	rpc_reply(change->call,
		  &describe_class(&arena, classes, classes_find(classes, name, NULL))->base);
}

static void define_class(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { .plan = plan_definition,
						   .reply = reply_defined };
	const Tierd__V1__DefineClassRequest *request = message;
	struct class_change draft = {
		.change = { api, call, &steps, .refuse_overcommit = request->refuse_overcommit }
	};
	struct error error;

	if (!require_admin(api, call, "define classes"))
		return;
	if (class_from_message(&draft.class, request->qos_class, &error) &&
	    condition_parse(&draft.condition, request->qos_class->etag, &error))
		change_submit(xmemdup(&draft, sizeof(draft)));
	else
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
}
RPC_METHOD("Tiering/DefineClass", tierd__v1__define_class_request, define_class);

static bool plan_deletion(struct change *change)
{
	const struct class_change *request = container_of(change, struct class_change, change);
	const char *name = request->class.name;
	const struct known_class *known =
		classes_find(&change->api->workloads->classes, name, NULL);

	if (!require_class_condition(request))
		return false;
	if (known && known->origin != ORIGIN_API)
		return rpc_fail(change->call, GRPC_STATUS_FAILED_PRECONDITION, "class '%s' is %s",
				name,
				known->origin == ORIGIN_CONFIG ? "defined in the configuration"
							       : "built in");
	change_remove_class(change, name);
	return true;
}

static void reply_deleted(struct change *change)
{
	Tierd__V1__DeleteClassResponse reply = TIERD__V1__DELETE_CLASS_RESPONSE__INIT;

	reply.existed = change->transaction.edits.count > 0;
	rpc_reply(change->call, &reply.base);
}

static void delete_class(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { .plan = plan_deletion, .reply = reply_deleted };
	const Tierd__V1__DeleteClassRequest *request = message;
	struct class_change draft = { .change = { .api = api, .call = call, .steps = &steps } };
	struct error error;

	if (!require_admin(api, call, "delete classes"))
		return;
	if (class_set_name(&draft.class, request->name, &error) &&
	    condition_parse(&draft.condition, request->etag, &error))
		change_submit(xmemdup(&draft, sizeof(draft)));
	else
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
}
RPC_METHOD("Tiering/DeleteClass", tierd__v1__delete_class_request, delete_class);
