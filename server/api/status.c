/* status.c - GetStatus. */
#include "server/api/describe.h"
#include "server/workload/match.h"

/* These keep a reply well under the 4 MiB that gRPC clients take by default. */
enum {
	MAX_PAGE_BYTES = 1 << 20, /* of workloads; their groups may take as much again */
	MAX_EMPTY_GROUPS = 500
};

static bool is_selected(const struct process *process, const struct selector *selector,
			bool match_processes)
{
	if (!selector->kind || selectors_equal(selector, &rule_of(process->assignment)->selector))
		return true;
	if (selector->kind == SELECT_PID)
		return selector->pid == process->pid;
	if (!match_processes)
		return false;

	cleanup_with(candidate_done) struct candidate candidate = {
		.roots = process->workloads->host->roots, .pid = process->pid
	};

	return candidate_matches(&candidate, selector);
}

static void list_once(service_list *services, struct service *service)
{
	vec_each(listed, services)
		if (*listed == service)
			return;
	vec_push(services, service);
}

/* A cgroup keeps its page cache and tmpfs files after its last process has gone. */
static void list_without_processes(const struct api *api, service_list *services,
				   const struct selector *selector)
{
	size_t room = MAX_EMPTY_GROUPS;

	vec_each(entry, &api->workloads->services) {
		struct service *service = *entry;

		if (room && !service->members.count && cgroups_are_measured(&service->cgroups) &&
		    (!selector->kind ||
		     selectors_equal(selector, &rule_of(service->assignment)->selector))) {
			vec_push(services, service);
			room--;
		}
	}
}

static void get_status(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__GetStatusRequest *request = message;
	const struct caller *caller = rpc_caller(call);
	Tierd__V1__Status status = TIERD__V1__STATUS__INIT;
	autoarena struct arena arena = { 0 };
	autovec service_list services = { 0 };
	struct selector selector = { 0 };
	struct page page;
	size_t bytes = 0;

	if (!require_page(call, request->page_size, request->page_token, &page) ||
	    (request->selector && !require_selector(api, call, request->selector, &selector)))
		return;
	describe_host(&arena, api, caller->admin, &status);
	vec_each(process, &api->workloads->processes) {
		/* Matching reads /proc, so a user cannot ask for it on others' processes. */
		bool match = request->match_processes &&
			     (caller->admin || (*process)->uid == caller->uid);

		if ((uint64_t)(*process)->pid < page.token ||
		    !is_selected(*process, &selector, match) || !caller_may_see(caller, *process))
			continue;
		if (status.n_workloads == page.size || bytes > MAX_PAGE_BYTES) {
			status.next_page_token = arena_printf(&arena, "%d", (*process)->pid);
			break;
		}
		ARENA_APPEND(&arena, &status, workloads,
			     describe_workload(&arena, api, *process, caller));
		list_once(&services, (*process)->space.service);
		bytes += protobuf_c_message_get_packed_size(
			&status.workloads[status.n_workloads - 1]->base);
	}
	if (caller->admin && !page.token)
		list_without_processes(api, &services, &selector);
	vec_each(service, &services)
		ARENA_APPEND(&arena, &status, groups,
			     describe_service(&arena, api, *service, caller));
	rpc_reply(call, &status.base);
}
RPC_METHOD("Tiering/GetStatus", tierd__v1__get_status_request, get_status);
