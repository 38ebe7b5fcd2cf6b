/* events.c - Events/Watch: history entries as they are stored. */
#include <inttypes.h>

#include "server/api/describe.h"
#include "server/api/module.h"
#include "tierd/v1/events.pb-c.h"

enum {
	/* Entries kept for a client that is slow to read. More lets it lag further, in our memory.
	 */
	MAX_WAITING = 512,
	/* Every entry is offered to every stream. Half of them are kept for administrators. */
	MAX_WATCHERS_PER_USER = 16,
	MAX_WATCHERS_OF_ALL_USERS = 128,
	MAX_WATCHERS = 256
};

/*
 * One that resumes never misses an entry: when it falls behind it reads the stored history, a batch
 * at a time, until it has caught up. Reads and commits finish in the order in which they ran, so
 * the change-over neither skips an entry nor repeats one.
 */
struct watcher {
	struct rpc_stream stream;
	struct api *api;
	struct rpc_call *call; /* NULL once it has ended */
	struct selector selector;
	bool changes_only, resumes;

	history_list waiting;
	uint64_t missed;
	int64_t sequence; /* all up to this has been sent, or is waiting */
	bool is_behind, is_reading, has_begun;
	bool accepts_gap; /* it asked for the oldest that is kept */
	struct history_query query;
};

static VEC(struct watcher *) watchers;

static void send_batch(struct watcher *watcher)
{
	Tierd__V1__EventBatch batch = TIERD__V1__EVENT_BATCH__INIT;
	autoarena struct arena arena = { 0 };

	vec_each(entry, &watcher->waiting)
		ARENA_APPEND(&arena, &batch, entries, describe_history_entry(&arena, entry));
	batch.missed = watcher->missed;
	batch.sequence = watcher->sequence;
	rpc_send(watcher->call, &batch.base);
	history_list_free(&watcher->waiting);
	watcher->missed = 0;
	watcher->has_begun = true;
}

/* Its call has been ended. */
static void drop_watcher(struct watcher *watcher)
{
	vec_drop(&watchers, watcher);
	if (!watchers.count) {
		vec_free(&watchers);
		watcher->api->workloads->history->on_stored = NULL;
	}
	history_list_free(&watcher->waiting);
	watcher->call = NULL;
	if (!watcher->is_reading)
		free(watcher);
}

static void end_watch(struct rpc_stream *stream)
{
	struct watcher *watcher = container_of(stream, struct watcher, stream);

	rpc_end(watcher->call);
	drop_watcher(watcher);
}

static void go_on(struct rpc_stream *stream);

static bool require_whole(struct watcher *watcher, const struct history_query *query)
{
	if (!query->succeeded)
		return rpc_fail(watcher->call, GRPC_STATUS_UNAVAILABLE, "%s", query->error.text);
	if (watcher->accepts_gap)
		return true;
	if (watcher->sequence >= query->trimmed && watcher->sequence <= query->history->sequence)
		return true;
	return rpc_fail(watcher->call, GRPC_STATUS_OUT_OF_RANGE,
			"the history does not have all that came after %" PRId64
			"; list again, and watch from there",
			watcher->sequence);
}

static void take_stored(struct history_query *query)
{
	struct watcher *watcher = container_of(query, struct watcher, query);
	cleanup_with(history_list_free) history_list entries = query->entries;

	watcher->is_reading = false;
	if (!watcher->call) {
		free(watcher);
		return;
	}
	if (!require_whole(watcher, query)) {
		drop_watcher(watcher);
		return;
	}
	if (!watcher->has_begun)
		send_batch(watcher);
	vec_each(entry, &entries)
		history_list_add_copy(&watcher->waiting, entry);
	watcher->is_behind = entries.count == MAX_WAITING;
	watcher->sequence = watcher->is_behind ? vec_last(&entries)->id : query->history->sequence;
	watcher->accepts_gap &= watcher->is_behind && watcher->sequence < query->trimmed;
	go_on(&watcher->stream);
}

static void read_stored(struct watcher *watcher)
{
	struct history_query *query = &watcher->query;

	*query = history_query_for(watcher->api, rpc_caller(watcher->call), &watcher->selector);
	query->after_id = watcher->sequence;
	query->changes_only = watcher->changes_only;
	query->oldest_first = true;
	query->limit = MAX_WAITING;
	query->finished = take_stored;
	watcher->is_reading = true;
	history_search(watcher->api->workloads->history, query);
}

static void go_on(struct rpc_stream *stream)
{
	struct watcher *watcher = container_of(stream, struct watcher, stream);

	if (!rpc_can_send(watcher->call))
		return;
	if (watcher->waiting.count)
		send_batch(watcher);
	else if (watcher->is_behind && !watcher->is_reading)
		read_stored(watcher);
}

static bool is_selected(const struct selector *selector, const struct history_entry *entry)
{
	if (selector->kind == SELECT_PID && entry->pid)
		return selector->pid == entry->pid;
	return !selector->kind || !strcmp(selector_name(selector).text, entry->assignment);
}

static void offer(struct watcher *watcher, const struct history_entry *entry)
{
	bool is_wanted = (entry->kind != ENTRY_OBSERVATION || !watcher->changes_only) &&
			 is_selected(&watcher->selector, entry) &&
			 caller_may_see_entry(rpc_caller(watcher->call), entry);

	if (is_wanted && watcher->waiting.count < MAX_WAITING)
		history_list_add_copy(&watcher->waiting, entry);
	else if (is_wanted && watcher->resumes)
		watcher->is_behind = true;
	else if (is_wanted)
		watcher->missed++;
	if (!watcher->is_behind && !watcher->missed)
		watcher->sequence = MAX(watcher->sequence, entry->id);
}

static void publish(const history_list *entries)
{
	vec_each(watcher, &watchers) {
		vec_each(entry, entries)
			if (!(*watcher)->is_behind)
				offer(*watcher, entry);
		go_on(&(*watcher)->stream);
	}
}

static bool require_room(struct rpc_call *call)
{
	const struct caller *caller = rpc_caller(call);
	unsigned same_user = 0;

	vec_each(watcher, &watchers)
		same_user += rpc_caller((*watcher)->call)->uid == caller->uid;
	if (caller->admin && watchers.count < MAX_WATCHERS)
		return true;
	if (watchers.count < MAX_WATCHERS_OF_ALL_USERS && same_user < MAX_WATCHERS_PER_USER)
		return true;
	return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED, "too many event streams are open");
}

static void watch_events(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__WatchRequest *request = message;
	struct history *history = api->workloads->history;
	struct selector selector = { 0 };

	if (!require_room(call) ||
	    (request->selector && !require_selector(api, call, request->selector, &selector)))
		return;

	struct watcher *watcher = xnew(struct watcher);

	watcher->stream = (struct rpc_stream){ .sent = go_on, .broken = end_watch };
	watcher->api = api;
	watcher->call = call;
	watcher->selector = selector;
	watcher->changes_only = request->changes_only;
	watcher->resumes = watcher->is_behind = request->start_case;
	watcher->accepts_gap = watcher->resumes && !request->resume_after;
	watcher->sequence = history->sequence;
	if (watcher->resumes)
		watcher->sequence = MIN(request->resume_after, INT64_MAX);
	vec_push(&watchers, watcher);
	history->on_stored = publish;
	history_flush(history);
	rpc_stream_begin(call, &watcher->stream);
	if (watcher->resumes)
		read_stored(watcher);
	else
		send_batch(watcher);
}
RPC_METHOD("Events/Watch", tierd__v1__watch_request, watch_events);

static void after_round(struct api *api unused_parameter, double seconds unused_parameter)
{
	vec_each(watcher, &watchers)
		rpc_review_caller((*watcher)->call);
}

static const struct module events_module = { .after_round = after_round };
REGISTER_MODULE(events_module);
