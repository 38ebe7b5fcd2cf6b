/* status.c - GetStatus. */
#include "server/api/describe.h"

/* Keeps a reply well under the 4 MiB that gRPC clients take by default. */
enum {
	PAGE_OF_BYTES = 2 << 20
};

static bool is_selected(const struct process *process, const struct selector *selector)
{
	if (selector->kind == SELECT_PID && selector->pid == process->pid)
		return true;
	return !selector->kind ||
	       selectors_equal(selector, &rule_of(process->assignment)->selector);
}

/* Each listed workload's assignment has its position among the groups in `group`. */
static void add_workload(struct arena *arena, Tierd__V1__Status *status, struct process *process,
			 const struct caller *caller)
{
	ARENA_APPEND(arena, status, workloads, describe_workload(arena, process, caller));
	if (process->assignment->group != SIZE_MAX)
		return;
	process->assignment->group = status->n_groups;
	ARENA_APPEND(arena, status, groups, ARENA_NEW(arena, Tierd__V1__Group, tierd__v1__group))
		->assignment = describe_assignment(arena, process->assignment);
}

static void total_groups(const struct daemon *daemon, Tierd__V1__Status *status,
			 const struct caller *caller)
{
	vec_each(process, &daemon->processes) {
		if ((*process)->assignment->group >= status->n_groups ||
		    !caller_may_see(caller, *process))
			continue;

		Tierd__V1__Group *group = status->groups[(*process)->assignment->group];

		group->processes++;
		group->fast_bytes += process_bytes(*process, PLACE_FAST);
		group->slow_bytes += process_bytes(*process, PLACE_SLOW);
		group->swap_bytes += process_bytes(*process, PLACE_SWAP);
	}
}

static void get_status(struct daemon *daemon, struct rpc_call *call, const void *message)
{
	const Tierd__V1__GetStatusRequest *request = message;
	const struct caller *caller = rpc_caller(call);
	Tierd__V1__Status status = TIERD__V1__STATUS__INIT;
	autoarena struct arena arena = { 0 };
	struct selector selector = { 0 };
	struct page page;
	size_t bytes = 0;

	if (!require_page(call, request->page_size, request->page_token, &page) ||
	    (request->selector && !require_selector(daemon, call, request->selector, &selector)))
		return;
	describe_host(&arena, daemon, &status);
	vec_each(process, &daemon->processes)
		(*process)->assignment->group = SIZE_MAX;
	vec_each(process, &daemon->processes) {
		if ((uint64_t)(*process)->pid < page.token || !is_selected(*process, &selector) ||
		    !caller_may_see(caller, *process))
			continue;
		if (status.n_workloads == page.size || bytes > PAGE_OF_BYTES) {
			status.next_page_token = arena_printf(&arena, "%d", (*process)->pid);
			break;
		}
		add_workload(&arena, &status, *process, caller);
		bytes += protobuf_c_message_get_packed_size(
			&status.workloads[status.n_workloads - 1]->base);
	}
	total_groups(daemon, &status, caller);
	rpc_reply(call, &status.base);
}
RPC_METHOD("Tiering/GetStatus", tierd__v1__get_status_request, get_status);
