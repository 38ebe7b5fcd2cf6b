/* history.c - GetHistory. */
#include <inttypes.h>

#include "server/api/describe.h"

struct search {
	struct history_query query;
	struct rpc_call *call;
};

static void answer(struct history_query *query)
{
	autofree struct search *search = container_of(query, struct search, query);
	Tierd__V1__History reply = TIERD__V1__HISTORY__INIT;
	autoarena struct arena arena = { 0 };
	size_t bytes = 0;

	vec_each(entry, &query->entries) {
		/* One more than a page was asked for, to learn whether another follows. */
		if (reply.n_entries + 1 == query->limit || bytes > MAX_REPLY_BYTES) {
			reply.next_page_token = arena_printf(&arena, "%" PRId64, entry->id + 1);
			break;
		}
		bytes += tierd__v1__history_entry__get_packed_size(ARENA_APPEND(
			&arena, &reply, entries, describe_history_entry(&arena, entry)));
	}
	if (query->succeeded)
		rpc_reply(search->call, &reply.base);
	else
		rpc_fail(search->call, GRPC_STATUS_UNAVAILABLE, "%s", query->error.text);
	history_list_free(&query->entries);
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

	struct search *search = xnew(struct search);

	search->call = call;
	search->query = history_query_for(api, caller, &selector);
	search->query.since_ms = MAX(request->since_unix_ms, search->query.since_ms);
	search->query.until_ms = request->until_unix_ms;
	search->query.before_id = page.token;
	search->query.changes_only = request->changes_only;
	search->query.limit = page.size + 1;
	search->query.finished = answer;
	history_search(api->workloads->history, &search->query);
}
RPC_METHOD("Tiering/GetHistory", tierd__v1__get_history_request, get_history);
