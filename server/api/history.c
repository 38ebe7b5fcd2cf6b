/* history.c - GetHistory. */
#include <inttypes.h>

#include "common/clock.h"
#include "common/text.h"
#include "server/api/describe.h"
#include "server/host/identity.h"

struct search {
	struct history_query query;
	struct rpc_call *call;
};

static void answer(struct history_query *query)
{
	autofree struct search *search = container_of(query, struct search, query);
	Tierd__V1__History reply = TIERD__V1__HISTORY__INIT;
	autoarena struct arena arena = { 0 };

	vec_each(entry, &query->entries) {
		/* One more than a page was asked for, to learn whether another follows. */
		if (reply.n_entries + 1 < query->limit)
			ARENA_APPEND(&arena, &reply, entries,
				     describe_history_entry(&arena, entry));
		else
			reply.next_page_token = arena_printf(&arena, "%" PRId64, entry->id + 1);
	}
	if (query->succeeded)
		rpc_reply(search->call, &reply.base);
	else
		rpc_fail(search->call, GRPC_STATUS_UNAVAILABLE, "%s", query->error.text);
	vec_free(&query->entries);
}

/* The kernel gives a new container the namespace number of one that has ended. */
static int64_t visible_since_ms(const struct api *api, const struct caller *caller)
{
	if (!caller->pid_namespace)
		return 0;

	uint64_t ticks =
		namespace_start_time(api->host->roots.proc, caller->pid_namespace, caller->pid)
			?: caller->start_time;
	int64_t booted_ms = unix_time_ms() - clock_ns(CLOCK_BOOTTIME) / NS_PER_MS;

	return booted_ms + (int64_t)(ticks + 1) * 1000 / sysconf(_SC_CLK_TCK);
}

static void get_history(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__GetHistoryRequest *request = message;
	const struct caller *caller = rpc_caller(call);
	struct selector selector = { 0 };
	struct page page;

	if (!require_page(call, request->page_size, request->page_token, &page) ||
	    !require_store(api, call) ||
	    (request->selector && !require_selector(api, call, request->selector, &selector)))
		return;

	int64_t since_ms = visible_since_ms(api, caller);
	struct search *search = xnew(struct search);

	search->call = call;
	search->query = (struct history_query){
		.pid = selector.pid,
		.everyone = caller->admin,
		.uid = caller->uid,
		.pid_namespace = caller->pid_namespace,
		.since_ms = MAX(request->since_unix_ms, since_ms),
		.until_ms = request->until_unix_ms,
		.before_id = page.token,
		.limit = page.size + 1,
		.finished = answer,
	};
	if (selector.kind > SELECT_PID)
		text_copy(search->query.assignment, selector_name(&selector).text);
	history_search(api->workloads->history, &search->query);
}
RPC_METHOD("Tiering/GetHistory", tierd__v1__get_history_request, get_history);
