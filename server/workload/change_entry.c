#include "server/workload/change_entry.h"

#include <assert.h>

#include "common/clock.h"
#include "common/text.h"
#include "server/workload/etag.h"
#include "server/workload/pauses.h"

static Tierd__V1__Selector *selector_message(struct arena *arena, const struct selector *selector)
{
	Tierd__V1__Selector *message = arena_alloc(arena, sizeof(*message));

	selector_to_message(selector, message);
	return message;
}

/* The selector as the caller wrote it, before it was normalised or its pid translated. */
static Tierd__V1__Selector *requested_selector(struct arena *arena,
					       const struct stored_assignment *stored)
{
	Tierd__V1__Selector *message = selector_message(arena, &stored->rule.selector);

	if (*stored->spelling && stored->rule.selector.kind == SELECT_PID)
		message->pid = strtoul(stored->spelling, NULL, 10);
	else if (*stored->spelling)
		message->comm = (char *)stored->spelling; /* the strings share a union */
	return message;
}

Tierd__V1__Assignment *
assignment_message(struct arena *arena, const struct stored_assignment *stored, enum origin origin)
{
	if (!stored)
		return NULL;

	Tierd__V1__Assignment *message =
		ARENA_NEW(arena, Tierd__V1__Assignment, tierd__v1__assignment);
	const struct rule *rule = &stored->rule;

	message->selector = selector_message(arena, &rule->selector);
	message->requested_selector = requested_selector(arena, stored);
	message->name = arena_printf(arena, "%s", selector_name(&rule->selector).text);
	message->class_name = (char *)rule->class_name;
	message->limits = arena_alloc(arena, sizeof(*message->limits));
	limits_to_message(&rule->limits, message->limits);
	message->unset_limits = arena_alloc(arena, LIMIT_KEYS * sizeof(char *));
	message->n_unset_limits = unset_limits_to_keys(&rule->limits, message->unset_limits);
	message->children = rule->children;
	message->origin = (Tierd__V1__Origin)origin;
	message->owner = (char *)stored->owner;
	if (origin == ORIGIN_API)
		message->etag = arena_printf(arena, "%s", etag_text(assignment_etag(stored)).text);
	return message;
}

Tierd__V1__QosClass *class_message(struct arena *arena, const struct qos_class *class,
				   enum origin origin)
{
	if (!class)
		return NULL;

	struct class_message *message = arena_alloc(arena, sizeof(*message));

	class_to_message(class, message);
	message->class.origin = (Tierd__V1__Origin)origin;
	if (origin == ORIGIN_API)
		message->class.etag = arena_printf(arena, "%s", etag_text(class_etag(class)).text);
	return &message->class;
}

Tierd__V1__Pause *pause_message(struct arena *arena, const struct pause *pause)
{
	if (!pause)
		return NULL;

	Tierd__V1__Pause *message = ARENA_NEW(arena, Tierd__V1__Pause, tierd__v1__pause);

	if (pause->selector.kind)
		message->selector = selector_message(arena, &pause->selector);
	message->name = arena_printf(arena, "%s", pause_name(pause).text);
	message->drain = pause->drain;
	message->reason = (char *)pause->reason;
	return message;
}

/* In the detail, `remark` follows who it was. */
static struct history_entry make_entry(const struct author *author, const char *event,
				       Tierd__V1__Change change, const char *remark)
{
	struct history_entry entry = { .time_ms = unix_time_ms(), .kind = ENTRY_ADMIN_CHANGE };
	Tierd__V1__Caller caller = TIERD__V1__CALLER__INIT;
	struct error detail;

	if (!author) {
		fail(&detail, "by tierd%s", remark);
	} else if (author->subject && *author->subject) {
		caller.subject = (char *)author->subject;
		fail(&detail, "over TCP by %s%s", author->subject, remark);
	} else {
		caller.local_case = TIERD__V1__CALLER__LOCAL_UID;
		caller.uid = author->uid;
		fail(&detail, "by uid %u%s", author->uid, remark);
	}
	if (!author || !author->admin)
		entry.kind = ENTRY_USER_CHANGE;
	change.caller = author ? &caller : NULL;
	text_copy(entry.event, event);
	text_escape(detail.text, entry.detail, sizeof(entry.detail));
	entry.change = xcalloc(tierd__v1__change__get_packed_size(&change) + 1, 1);
	entry.change_size = tierd__v1__change__pack(&change, entry.change);
	return entry;
}

static struct error limits_remark(const struct limits *limits)
{
	struct error remark = { "" };
	char *end = remark.text;

	if (limits->has_fast_min)
		end += sprintf(end, ", fast-min %s", format_size(limits->fast_min).text);
	if (limits->has_fast_max)
		end += sprintf(end, ", fast-max %s", format_size(limits->fast_max).text);
	if (limits->has_max_slowdown)
		end += sprintf(end, ", max-slowdown %s", format_percent(limits->max_slowdown).text);
	if (*limits->policy)
		end += sprintf(end, ", policy %s", limits->policy);
	for (enum limit limit = 0; limit < LIMIT_KEYS; limit++)
		if (limits->unset & 1 << limit)
			end += sprintf(end, ", no %s", limit_key(limit));
	return remark;
}

static void name_assignment(struct history_entry *entry, const struct stored_assignment *stored)
{
	entry->pid = stored->rule.selector.pid;
	entry->uid = stored->uid;
	text_copy(entry->assignment, selector_name(&stored->rule.selector).text);
	text_copy(entry->class_name, stored->rule.class_name);
}

struct history_entry assignment_entry(struct workloads *workloads, const struct author *author,
				      enum origin origin, const struct stored_assignment *before,
				      const struct stored_assignment *after)
{
	Tierd__V1__Change change = TIERD__V1__CHANGE__INIT;
	autoarena struct arena arena = { 0 };
	struct error remark = { "" };

	assert(before || after);
	change.assignment_before = assignment_message(&arena, before, origin);
	change.assignment_after = assignment_message(&arena, after, origin);
	if (after)
		remark = limits_remark(&after->rule.limits);

	struct history_entry entry =
		make_entry(author, after ? "set" : "cleared", change, remark.text);
	struct process *process = NULL;

	name_assignment(&entry, after ?: before);
	/* A user sees the entries of their own processes. */
	if (entry.pid && !process_open(workloads, entry.pid, &process)) {
		entry.uid = process->uid;
		entry.pid_namespace = process->pid_namespace;
		text_copy(entry.comm, process->comm);
		process_put(process);
	}
	return entry;
}

struct history_entry expiry_entry(const struct stored_assignment *stored)
{
	Tierd__V1__Change change = TIERD__V1__CHANGE__INIT;
	autoarena struct arena arena = { 0 };

	change.assignment_before = assignment_message(&arena, stored, ORIGIN_API);

	struct history_entry entry =
		make_entry(NULL, "expired", change, ", as its process has ended or changed hands");

	name_assignment(&entry, stored);
	return entry;
}

struct history_entry class_entry(const struct author *author, enum origin origin,
				 const struct qos_class *before, const struct qos_class *after)
{
	Tierd__V1__Change change = TIERD__V1__CHANGE__INIT;
	autoarena struct arena arena = { 0 };
	struct error remark = { "" };

	assert(before || after);
	change.class_before = class_message(&arena, before, origin);
	change.class_after = class_message(&arena, after, origin);
	if (after)
		remark = limits_remark(&after->limits);

	struct history_entry entry =
		make_entry(author, after ? "class-defined" : "class-deleted", change, remark.text);

	text_copy(entry.class_name, (after ?: before)->name);
	return entry;
}

struct history_entry pause_entry(const struct author *author, const struct pause *before,
				 const struct pause *after)
{
	Tierd__V1__Change change = TIERD__V1__CHANGE__INIT;
	autoarena struct arena arena = { 0 };
	const struct pause *pause = after ?: before;
	const char *event = "resumed", *remark = "";

	assert(pause);
	change.pause_before = pause_message(&arena, before);
	change.pause_after = pause_message(&arena, after);
	if (after)
		event = after->drain ? "draining" : "paused";
	if (after && *after->reason)
		remark = arena_printf(&arena, ": %s", after->reason);

	struct history_entry entry = make_entry(author, event, change, remark);

	if (pause->selector.kind)
		text_copy(entry.assignment, pause_name(pause).text);
	return entry;
}

struct history_entry reload_entry(const struct author *author, const char *path)
{
	autofree char *remark = xasprintf(", from %s", path);

	return make_entry(author, "reloaded", (Tierd__V1__Change)TIERD__V1__CHANGE__INIT, remark);
}
