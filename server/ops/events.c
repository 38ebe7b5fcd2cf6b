/* events.c - Events/Watch: history entries as they are made. */
#include "server/api/describe.h"
#include "server/api/module.h"
#include "tierd/v1/events.pb-c.h"

enum {
	MAX_WAITING = 512, /* entries, for a client that is slow to read */
	WATCHERS_PER_USER = 16,
	WATCHERS_OF_ALL_USERS = 128,
	MAX_WATCHERS = 256
};

struct watcher {
	struct rpc_stream stream;
	struct rpc_call *call;
	struct selector selector;
	history_list waiting;
	uint64_t missed;
};

static VEC(struct watcher *) watchers;

static void send_batch(struct watcher *watcher)
{
	Tierd__V1__EventBatch batch = TIERD__V1__EVENT_BATCH__INIT;
	autoarena struct arena arena = { 0 };

	vec_each(entry, &watcher->waiting)
		ARENA_APPEND(&arena, &batch, entries, describe_history_entry(&arena, entry));
	batch.missed = watcher->missed;
	rpc_send(watcher->call, &batch.base);
	vec_free(&watcher->waiting);
	watcher->missed = 0;
}

static void send_waiting(struct rpc_stream *stream)
{
	struct watcher *watcher = container_of(stream, struct watcher, stream);

	if (watcher->waiting.count && rpc_can_send(watcher->call))
		send_batch(watcher);
}

static void end_watch(struct rpc_stream *stream)
{
	autofree struct watcher *watcher = container_of(stream, struct watcher, stream);

	for (size_t i = 0; i < watchers.count; i++)
		if (watchers.items[i] == watcher)
			vec_remove(&watchers, i);
	if (!watchers.count)
		vec_free(&watchers);
	rpc_end(watcher->call);
	vec_free(&watcher->waiting);
}

static bool is_selected(const struct selector *selector, const struct history_entry *entry)
{
	if (selector->kind == SELECT_PID && entry->pid)
		return selector->pid == entry->pid;
	return !selector->kind || !strcmp(selector_name(selector).text, entry->assignment);
}

static void publish(struct observer *observer unused_parameter, const struct history_entry *entry)
{
	vec_each(item, &watchers) {
		struct watcher *watcher = *item;

		if (!is_selected(&watcher->selector, entry) ||
		    !caller_may_see_entry(rpc_caller(watcher->call), entry))
			continue;
		if (watcher->waiting.count < MAX_WAITING)
			vec_push(&watcher->waiting, *entry);
		else
			watcher->missed++;
		send_waiting(&watcher->stream);
	}
}

static bool require_room(struct rpc_call *call)
{
	const struct caller *caller = rpc_caller(call);
	unsigned same_user = 0;

	vec_each(watcher, &watchers)
		same_user += rpc_caller((*watcher)->call)->uid == caller->uid;
	if (caller->admin ? watchers.count < MAX_WATCHERS
			  : watchers.count < WATCHERS_OF_ALL_USERS && same_user < WATCHERS_PER_USER)
		return true;
	return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED, "too many event streams are open");
}

static void watch_events(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__WatchRequest *request = message;
	struct selector selector = { 0 };

	if (!require_room(call) ||
	    (request->selector && !require_selector(api, call, request->selector, &selector)))
		return;

	struct watcher *watcher = xnew(struct watcher);

	watcher->stream = (struct rpc_stream){ .sent = send_waiting, .broken = end_watch };
	watcher->call = call;
	watcher->selector = selector;
	vec_push(&watchers, watcher);
	rpc_stream_begin(call, &watcher->stream);
	send_batch(watcher);
}
RPC_METHOD("Events/Watch", tierd__v1__watch_request, watch_events);

static void after_round(struct api *api unused_parameter, double seconds unused_parameter)
{
	vec_each(watcher, &watchers)
		rpc_review_caller((*watcher)->call);
}

static bool start(struct api *api, struct error *error unused_parameter)
{
	static struct observer observer = { .history_added = publish };

	workloads_observe(api->workloads, &observer);
	return true;
}

static const struct module events_module = { .start = start, .after_round = after_round };
REGISTER_MODULE(events_module);
