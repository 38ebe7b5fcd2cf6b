/* apply.c - Fleet/Apply. */
#include "server/api/apply.h"

#include "common/text.h"
#include "server/api/describe.h"
#include "server/api/request.h"
#include "server/workload/etag.h"
#include "tierd/v1/fleet.pb-c.h"

struct apply {
	struct change change;
	struct rpc_stream stream;
	char owner[OWNER_SIZE];
	bool prune, force;
	struct condition condition;
	struct stored_state wanted;
	VEC(struct condition) class_conditions, assignment_conditions; /* beside those lists */
};

static int by_name(const void *left, const void *right)
{
	return strcmp(((const struct qos_class *)left)->name,
		      ((const struct qos_class *)right)->name);
}

static int by_selector(const void *left, const void *right)
{
	const struct stored_assignment *a = left, *b = right;

	return selectors_compare(&a->rule.selector, &b->rule.selector);
}

void stored_state_sort(struct stored_state *state)
{
	vec_sort(&state->classes, by_name);
	vec_sort(&state->assignments, by_selector);
}

#define IS_LISTED(item, vec, compare) \
	((vec)->count && bsearch(item, (vec)->items, (vec)->count, sizeof(*(vec)->items), compare))

void change_prune(struct change *change, const struct stored_state *state, const char *owner)
{
	const struct workloads *workloads = change->api->workloads;

	vec_each(entry, &workloads->assignments.list) {
		const struct stored_assignment *stored = &(*entry)->stored;

		if ((*entry)->origin == ORIGIN_API && (!*owner || !strcmp(stored->owner, owner)) &&
		    !IS_LISTED(stored, &state->assignments, by_selector))
			change_remove_assignment(change, *entry);
	}
	vec_each(class, &workloads->classes.defined)
		if (class_is_exported(class, owner) && !IS_LISTED(class, &state->classes, by_name))
			change_remove_class(change, class->name);
}

void reply_with_difference(struct change *change, const char *owner)
{
	Tierd__V1__ApplyResponse reply = TIERD__V1__APPLY_RESPONSE__INIT;
	struct short_text etag = etag_text(export_etag(change->api->workloads, owner));
	autoarena struct arena arena = { 0 };
	size_t bytes = 0;

	vec_each(entry, &change->transaction.entries) {
		Tierd__V1__Change *difference = describe_change(&arena, entry);
		bool was = difference->assignment_before || difference->class_before ||
			   difference->pause_before;
		bool is = difference->assignment_after || difference->class_after ||
			  difference->pause_after;

		reply.created += !was;
		reply.updated += was && is;
		reply.removed += !is;
		bytes += entry->change_size;
		if (bytes < MAX_REPLY_BYTES)
			ARENA_APPEND(&arena, &reply, changes, difference);
	}
	reply.unchanged = change->unchanged;
	reply.etag = etag.text;
	rpc_reply(change->call, &reply.base);
}

/* Planning */

/* `owner` comes in as the item's own. `present` is that of what exists, or empty. */
static bool require_ownership(const struct apply *apply, char owner[OWNER_SIZE],
			      const char *present, const char *name)
{
	if (*apply->owner)
		text_copy_sized(owner, OWNER_SIZE, apply->owner);
	else if (!*owner)
		text_copy_sized(owner, OWNER_SIZE, present);
	if (*present && strcmp(owner, present) && !apply->force)
		return rpc_fail(apply->change.call, GRPC_STATUS_FAILED_PRECONDITION,
				"%s belongs to the owner '%s'; use force to take it over", name,
				present);
	return true;
}

static bool require_classes(struct apply *apply)
{
	for (size_t i = 0; i < apply->wanted.classes.count; i++) {
		struct qos_class *class = &apply->wanted.classes.items[i];
		const struct qos_class *present =
			classes_find_defined(&apply->change.api->workloads->classes, class->name);

		if (!require_condition(apply->change.call, apply->class_conditions.items[i],
				       present ? class_etag(present) : ETAG_ABSENT, class->name) ||
		    !require_ownership(apply, class->owner, present ? present->owner : "",
				       class->name))
			return false;
	}
	return true;
}

static bool require_assignments(struct apply *apply)
{
	struct api *api = apply->change.api;

	for (size_t i = 0; i < apply->wanted.assignments.count; i++) {
		struct stored_assignment *stored = &apply->wanted.assignments.items[i];
		struct assignment_request request = { *stored,
						      apply->assignment_conditions.items[i] };

		if (!require_target(api, apply->change.call, &request, SAVE_ASSIGNMENT))
			return false;
		*stored = request.stored;

		const struct assignment *present = assignments_find(
			&api->workloads->assignments, &stored->rule.selector, ORIGIN_API);

		if (!require_ownership(apply, stored->owner, present ? present->stored.owner : "",
				       selector_name(&stored->rule.selector).text))
			return false;
	}
	return true;
}

static bool require_no_repeats(struct rpc_call *call, const struct stored_state *sorted)
{
	vec_each(class, &sorted->classes)
		if (class > sorted->classes.items && !by_name(class - 1, class))
			return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
					"class '%s' is listed twice", class->name);
	vec_each(stored, &sorted->assignments)
		if (stored > sorted->assignments.items && !by_selector(stored - 1, stored))
			return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s is listed twice",
					selector_name(&stored->rule.selector).text);
	return true;
}

static bool plan(struct change *change)
{
	struct apply *apply = container_of(change, struct apply, change);

	if (!require_condition(change->call, apply->condition,
			       export_etag(change->api->workloads, apply->owner),
			       "the whole set") ||
	    !require_classes(apply) || !require_assignments(apply))
		return false;
	stored_state_sort(&apply->wanted);
	if (!require_no_repeats(change->call, &apply->wanted))
		return false;
	vec_each(class, &apply->wanted.classes)
		change_set_class(change, class);
	vec_each(stored, &apply->wanted.assignments)
		change_set_assignment(change, stored);
	if (apply->prune)
		change_prune(change, &apply->wanted, apply->owner);
	return true;
}

static void reply_applied(struct change *change)
{
	reply_with_difference(change, container_of(change, struct apply, change)->owner);
}

static void destroy(struct change *change)
{
	struct apply *apply = container_of(change, struct apply, change);

	stored_state_free(&apply->wanted);
	vec_free(&apply->class_conditions);
	vec_free(&apply->assignment_conditions);
}

/* Receiving */

static bool take_class(struct apply *apply, const Tierd__V1__QosClass *message)
{
	struct condition condition;
	struct qos_class class;
	struct error error;

	if (!class_from_message(&class, message, &error) ||
	    !owner_parse(class.owner, message->owner, &error) ||
	    !condition_parse(&condition, message->etag, &error))
		return rpc_fail(apply->change.call, GRPC_STATUS_INVALID_ARGUMENT, "class '%s': %s",
				message->name, error.text);
	vec_push(&apply->wanted.classes, class);
	vec_push(&apply->class_conditions, condition);
	return true;
}

static bool take_items(struct apply *apply, const Tierd__V1__ApplyRequest *request)
{
	struct rpc_call *call = apply->change.call;

	if (apply->wanted.classes.count + request->n_classes > MAX_CLASSES ||
	    apply->wanted.assignments.count + request->n_assignments > MAX_ASSIGNMENTS)
		return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"there may be at most %d classes and %d assignments", MAX_CLASSES,
				MAX_ASSIGNMENTS);
	for (size_t i = 0; i < request->n_classes; i++)
		if (!take_class(apply, request->classes[i]))
			return false;
	for (size_t i = 0; i < request->n_assignments; i++) {
		struct assignment_request item = { 0 };

		if (!require_assignment(apply->change.api, call, request->assignments[i], &item))
			return false;
		vec_push(&apply->wanted.assignments, item.stored);
		vec_push(&apply->assignment_conditions, item.condition);
	}
	return true;
}

static void abandon(struct rpc_stream *stream)
{
	change_abandon(&container_of(stream, struct apply, stream)->change);
}

static void receive(struct rpc_stream *stream, const void *message)
{
	struct apply *apply = container_of(stream, struct apply, stream);
	const Tierd__V1__ApplyRequest *request = message;

	if (!request)
		abandon(stream);
	else if (!take_items(apply, request))
		change_free(&apply->change);
	else if (request->more)
		rpc_receive(apply->change.call);
	else
		change_submit(&apply->change);
}

static void start_apply(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { plan, reply_applied, destroy };
	const Tierd__V1__ApplyRequest *request = message;
	struct apply draft = { .change = { api, call, &steps, .dry_run = request->dry_run,
					   .refuse_overcommit = request->refuse_overcommit },
			       .stream = { .received = receive, .broken = abandon },
			       .prune = request->prune,
			       .force = request->force };
	struct error error;

	if (!require_admin(api, call, "apply a set of assignments"))
		return;
	if (!owner_parse(draft.owner, request->owner, &error) ||
	    !condition_parse(&draft.condition, request->etag, &error)) {
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
	} else if (draft.prune && !*draft.owner) {
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
			 "pruning needs an owner, and removes only what that owner has");
	} else {
		struct apply *started = xmemdup(&draft, sizeof(draft));

		rpc_stream_begin(call, &started->stream);
		receive(&started->stream, request);
	}
}
RPC_METHOD("Fleet/Apply", tierd__v1__apply_request, start_apply);
