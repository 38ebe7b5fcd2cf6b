/* classes.c - ListClasses, DefineClass and DeleteClass. */
#include "common/names.h"
#include "server/api/change.h"
#include "server/api/describe.h"
#include "server/workload/membership.h"

enum {
	MAX_CLASSES = 256
};

static Tierd__V1__QosClass *describe_class(struct arena *arena, const struct known_class *known)
{
	struct class_message *message = arena_alloc(arena, sizeof(*message));

	class_to_message(&known->class, message);
	message->class.origin = (Tierd__V1__Origin)known->origin;
	if (!*message->limits.policy)
		message->limits.policy = (char *)DEFAULT_POLICY;
	return &message->class;
}

static void list_classes(struct api *api, struct rpc_call *call,
			 const void *request unused_parameter)
{
	Tierd__V1__ListClassesResponse reply = TIERD__V1__LIST_CLASSES_RESPONSE__INIT;
	autoarena struct arena arena = { 0 };

	vec_each(known, &api->workloads->classes.known)
		ARENA_APPEND(&arena, &reply, classes, describe_class(&arena, known));
	rpc_reply(call, &reply.base);
}
RPC_METHOD("Tiering/ListClasses", tierd__v1__list_classes_request, list_classes);

static void apply_definition(struct api *api, struct rpc_call *call, struct store_change *change)
{
	autoarena struct arena arena = { 0 };

	classes_define(&api->workloads->classes, &change->class);
	membership_refresh(api->workloads);
	rpc_reply(call, &describe_class(&arena, classes_find(&api->workloads->classes,
							     change->class.name, NULL))
				 ->base);
}

static bool check_definition(struct api *api, struct rpc_call *call, struct store_change *change)
{
	if (api->workloads->classes.defined.count >= MAX_CLASSES &&
	    !classes_find(&api->workloads->classes, change->class.name, NULL))
		return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"there may be at most %d classes", MAX_CLASSES);
	return require_feasible(api, call, &change->class.limits);
}

static void define_class(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { check_definition, apply_definition };
	const Tierd__V1__DefineClassRequest *request = message;
	struct store_change change = { .kind = SAVE_CLASS };
	struct error error;

	if (!require_admin(api, call, "define classes"))
		return;
	if (class_from_message(&change.class, request->qos_class, &error))
		change_submit(api, call, &change, &steps);
	else
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
}
RPC_METHOD("Tiering/DefineClass", tierd__v1__define_class_request, define_class);

static void apply_deletion(struct api *api, struct rpc_call *call, struct store_change *change)
{
	Tierd__V1__DeleteClassResponse reply = TIERD__V1__DELETE_CLASS_RESPONSE__INIT;

	reply.existed = classes_undefine(&api->workloads->classes, change->class.name);
	membership_refresh(api->workloads);
	rpc_reply(call, &reply.base);
}

/* What would be left without its class, or NULL. */
static const char *user_of(const struct api *api, const char *name, struct selector_name *buffer)
{
	for (const struct qos_class *class = built_in_classes; *class->name; class ++)
		if (!strcmp(class->name, name))
			return NULL;
	vec_each(class, &api->config->classes)
		if (!strcmp(class->name, name))
			return NULL;
	vec_each(assignment, &api->workloads->assignments.list) {
		if (!strcmp(rule_of(*assignment)->class_name, name)) {
			*buffer = assignment_name(*assignment);
			return buffer->text;
		}
	}
	for (enum pod_class class = 0; class < POD_CLASSES; class ++)
		if (names_match(api->config->pod_classes[class], name))
			return api->config_path;
	return names_match(api->config->user_max_class, name) ? api->config_path : NULL;
}

static bool check_deletion(struct api *api, struct rpc_call *call, struct store_change *change)
{
	const char *name = change->class.name;
	const struct known_class *known = classes_find(&api->workloads->classes, name, NULL);
	struct selector_name buffer;

	if (known && known->origin != ORIGIN_API)
		return rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION, "class '%s' is %s", name,
				known->origin == ORIGIN_CONFIG ? "defined in the configuration"
							       : "built in");

	const char *user = known ? user_of(api, name, &buffer) : NULL;

	return !user || rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION,
				 "class '%s' is still used by %s", name, user);
}

static void delete_class(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { check_deletion, apply_deletion };
	const Tierd__V1__DeleteClassRequest *request = message;
	struct store_change change = { .kind = DELETE_CLASS };
	struct error error;

	if (!require_admin(api, call, "delete classes"))
		return;
	if (class_set_name(&change.class, request->name, &error))
		change_submit(api, call, &change, &steps);
	else
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
}
RPC_METHOD("Tiering/DeleteClass", tierd__v1__delete_class_request, delete_class);
