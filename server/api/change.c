#include "server/api/change.h"

#include <ctype.h>

#include "server/api/outcome.h"
#include "server/workload/etag.h"
#include "server/workload/membership.h"
#include "server/workload/pauses.h"

/* Planning */

static const struct author *author_of(const struct change *change, struct author *author)
{
	if (!change->call)
		return NULL;

	const struct caller *caller = rpc_caller(change->call);

	*author = (struct author){ caller->uid, caller->admin, caller->subject };
	return author;
}

static void add_edit(struct change *change, const struct edit *edit)
{
	vec_push(&change->transaction.edits, *edit);
}

static bool add_entry(struct change *change, struct history_entry entry)
{
	vec_push(&change->transaction.entries, entry);
	return true;
}

static bool count_unchanged(struct change *change)
{
	change->unchanged++;
	return false;
}

bool change_set_class(struct change *change, const struct qos_class *class)
{
	const struct qos_class *before =
		classes_find_defined(&change->api->workloads->classes, class->name);
	struct author author;

	if (before && class_etag(before) == class_etag(class))
		return count_unchanged(change);
	add_edit(change, &(struct edit){ .kind = SAVE_CLASS, .class = *class });
	return add_entry(change,
			 class_entry(author_of(change, &author), ORIGIN_API, before, class));
}

bool change_remove_class(struct change *change, const char *name)
{
	const struct qos_class *before =
		classes_find_defined(&change->api->workloads->classes, name);
	struct author author;

	if (!before)
		return false;
	add_edit(change, &(struct edit){ .kind = DELETE_CLASS, .class = *before });
	return add_entry(change, class_entry(author_of(change, &author), ORIGIN_API, before, NULL));
}

bool change_set_assignment(struct change *change, const struct stored_assignment *stored)
{
	struct workloads *workloads = change->api->workloads;
	const struct assignment *present =
		assignments_find(&workloads->assignments, &stored->rule.selector, ORIGIN_API);
	const struct stored_assignment *before = present ? &present->stored : NULL;
	bool is_same = before && assignment_etag(before) == assignment_etag(stored) &&
		       (stored->by_admin || stored->uid == before->uid);
	struct author author;

	/* A new spelling is kept, so that the caller gets it back, but it is no event. */
	if (!is_same || strcmp(before->spelling, stored->spelling))
		add_edit(change, &(struct edit){ .kind = SAVE_ASSIGNMENT, .assignment = *stored });
	if (is_same)
		return count_unchanged(change);
	return add_entry(change, assignment_entry(workloads, author_of(change, &author), ORIGIN_API,
						  before, stored));
}

bool change_remove_assignment(struct change *change, const struct assignment *assignment)
{
	struct author author;

	add_edit(change,
		 &(struct edit){ .kind = DELETE_ASSIGNMENT, .assignment = assignment->stored });
	return add_entry(change,
			 assignment_entry(change->api->workloads, author_of(change, &author),
					  ORIGIN_API, &assignment->stored, NULL));
}

/* A pause may be in force without being on disk, or the reverse, so these two always write. */
bool change_set_pause(struct change *change, const struct pause *pause)
{
	const struct pause *before = pauses_find(change->api->workloads, &pause->selector);
	struct author author;

	add_edit(change, &(struct edit){ .kind = SAVE_PAUSE, .pause = *pause });
	if (before && before->drain == pause->drain && !strcmp(before->reason, pause->reason))
		return count_unchanged(change);
	return add_entry(change, pause_entry(author_of(change, &author), before, pause));
}

bool change_remove_pause(struct change *change, const struct selector *selector)
{
	const struct pause *before = pauses_find(change->api->workloads, selector);
	struct author author;

	add_edit(change, &(struct edit){ .kind = DELETE_PAUSE, .pause.selector = *selector });
	return before && add_entry(change, pause_entry(author_of(change, &author), before, NULL));
}

bool condition_parse(struct condition *condition, const char *text, struct error *error)
{
	char *end = NULL;

	*condition = (struct condition){ .given = *text };
	if (!*text || !strcmp(text, etag_text(ETAG_ABSENT).text))
		return true;
	if (isxdigit((unsigned char)*text))
		condition->etag = strtoull(text, &end, 16);
	if (end && !strcmp(text, etag_text(condition->etag).text))
		return true;
	return fail(error, "'%s' is not an etag that tierd gave out", text);
}

bool require_condition(struct rpc_call *call, struct condition condition, uint64_t etag,
		       const char *name)
{
	if (condition.given && condition.etag != etag)
		return rpc_fail(call, GRPC_STATUS_ABORTED,
				"the etag of %s is %s, not %s; read it again, and retry", name,
				etag_text(etag).text, etag_text(condition.etag).text);
	return true;
}

/* Putting into force */

static void apply_classes(struct workloads *workloads, const edit_list *edits)
{
	bool any = false;

	vec_each(edit, edits) {
		if (edit->kind == SAVE_CLASS)
			classes_define(&workloads->classes, &edit->class);
		if (edit->kind == DELETE_CLASS)
			classes_undefine(&workloads->classes, edit->class.name);
		any |= edit_is_of_class(edit);
	}
	if (any)
		membership_refresh(workloads);
}

static void apply_pauses(struct workloads *workloads, const edit_list *edits)
{
	bool any = false;

	vec_each(edit, edits) {
		if (edit->kind == SAVE_PAUSE)
			pauses_set(workloads, &edit->pause);
		if (edit->kind == DELETE_PAUSE)
			pauses_remove(workloads, &edit->pause.selector);
		any |= edit_is_of_pause(edit);
	}
	if (any)
		vec_each(service, &workloads->services)
			pauses_apply_to(*service);
}

static void apply_assignments(struct workloads *workloads, const edit_list *edits)
{
	vec_each(edit, edits) {
		if (edit->kind == SAVE_ASSIGNMENT)
			membership_assign(workloads, &edit->assignment, ORIGIN_API);
		if (edit->kind != DELETE_ASSIGNMENT)
			continue;

		/* Its process may have taken it along meanwhile. */
		struct assignment *assignment = assignments_find(
			&workloads->assignments, &edit->assignment.rule.selector, ORIGIN_API);

		if (assignment)
			membership_unassign(workloads, assignment);
	}
}

/* The queue */

void change_free(struct change *change)
{
	if (change->steps->destroy)
		change->steps->destroy(change);
	transaction_done(&change->transaction);
	free(change);
}

void change_abandon(struct change *change)
{
	if (change->transaction.finished)
		return;
	rpc_fail(change->call, GRPC_STATUS_INVALID_ARGUMENT,
		 "the request ended although more was announced; nothing was changed");
	change_free(change);
}

static void start_next(struct api *api)
{
	for (struct task *link; !api->change_in_hand && (link = task_queue_pop(&api->changes));) {
		struct change *change = container_of(link, struct change, link);

		api->nr_changes--;

		bool allowed = change->steps->plan(change) &&
			       (!change->call || require_sound_outcome(change));

		if (allowed && change->transaction.edits.count && !change->dry_run) {
			if (change->holds_unstored)
				apply_pauses(api->workloads, &change->transaction.edits);
			api->change_in_hand = change;
			transaction_submit(api->workloads->history, &change->transaction);
			return;
		}
		if (allowed && change->call)
			change->steps->reply(change);
		change_free(change);
	}
}

static void finish(struct transaction *transaction)
{
	struct change *change = container_of(transaction, struct change, transaction);
	struct api *api = change->api;

	if (transaction->succeeded && !change->holds_unstored) {
		apply_pauses(api->workloads, &transaction->edits);
		apply_classes(api->workloads, &transaction->edits);
		apply_assignments(api->workloads, &transaction->edits);
	}
	if (change->call && transaction->succeeded)
		change->steps->reply(change);
	else if (change->call)
		rpc_fail(change->call, GRPC_STATUS_UNAVAILABLE, "%s; %s", transaction->error.text,
			 change->holds_unstored
				 ? "it is in force, but only until tierd is restarted"
				 : "nothing was changed");
	api->change_in_hand = NULL;
	change_free(change);
	start_next(api);
}

void change_submit(struct change *change)
{
	struct api *api = change->api;

	if (change->call && !change->holds_unstored && !require_store(api, change->call)) {
		change_free(change);
		return;
	}
	change->transaction.finished = finish;
	if (change->holds_unstored)
		task_queue_push_front(&api->changes, &change->link);
	else
		task_queue_push(&api->changes, &change->link);
	api->nr_changes++;
	start_next(api);
}
