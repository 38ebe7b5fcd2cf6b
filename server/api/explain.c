/* explain.c - Explain. */
#include "common/text.h"
#include "server/api/describe.h"
#include "server/api/reasons.h"
#include "server/api/rule_warnings.h"
#include "server/workload/match.h"
#include "server/workload/membership.h"

enum {
	MAX_GENERATIONS = 256
};

/* Its own assignment, and those of its ancestors that take in children. */
static void add_by_descent(struct arena *arena, const struct process *process,
			   Tierd__V1__Explanation *reply)
{
	pid_t pid = process->pid;

	for (int generation = 0; pid && generation < MAX_GENERATIONS; generation++) {
		const struct process *managed = membership_find(process->workloads, pid);
		const struct assignment *own = managed ? managed->own : NULL;
		struct candidate ancestor = { .roots = process->workloads->host->roots,
					      .pid = pid };

		if (own && own != process->assignment && (!generation || rule_of(own)->children))
			ARENA_APPEND(arena, reply, overridden, describe_assignment(arena, own));
		pid = candidate_facts(&ancestor)->parent;
	}
}

static void add_overridden(struct arena *arena, const struct process *process,
			   Tierd__V1__Explanation *reply)
{
	cleanup_with(candidate_done) struct candidate candidate = {
		.roots = process->workloads->host->roots, .pid = process->pid
	};
	const struct config *config = process->workloads->config;
	struct pod pod;

	add_by_descent(arena, process, reply);
	vec_each(assignment, &process->workloads->assignments.list) {
		const struct selector *selector = &rule_of(*assignment)->selector;

		if (*assignment != process->assignment &&
		    (*assignment)->origin != ORIGIN_KUBERNETES && selector->kind != SELECT_PID &&
		    candidate_matches(&candidate, selector))
			ARENA_APPEND(arena, reply, overridden,
				     describe_assignment(arena, *assignment));
	}
	/* A pod has an assignment only while that governs something. */
	if (config->kubernetes && process->assignment->origin != ORIGIN_KUBERNETES &&
	    cgroup_pod(candidate_cgroup(&candidate), &pod)) {
		struct assignment *by_pod = arena_alloc(arena, sizeof(*by_pod));

		*by_pod = (struct assignment){ .stored = pod_rule(process->workloads, &pod, NULL),
					       .origin = ORIGIN_KUBERNETES };
		ARENA_APPEND(arena, reply, overridden, describe_assignment(arena, by_pod));
	}
	if (process->shim && process->assignment != shim_assignment(process->shim))
		ARENA_APPEND(arena, reply, overridden,
			     describe_assignment(arena, &process->shim->assignment));
}

static void explain_process(const struct api *api, const struct caller *caller,
			    struct process *process, struct sentences *reasons,
			    Tierd__V1__Explanation *reply)
{
	struct arena *arena = reasons->arena;

	reply->pid = process->pid;
	if (process->assignment) {
		usage_refresh(process->space.service);
		reply->assignment = describe_assignment(arena, process->assignment);
		reply->workload = describe_workload(arena, api, process, caller);
		reply->group = describe_service(arena, api, process->space.service, caller);
		add_overridden(arena, process, reply);
		process_reasons(api, process, caller_may_see_all_of(caller, process->space.service),
				reasons);
		return;
	}

	cleanup_with(candidate_done) struct candidate candidate = { .roots = api->host->roots,
								    .pid = process->pid };
	char cgroup[SELECTOR_SIZE];

	say(reasons, "no assignment selects it: its name is %s and its cgroup %s", process->comm,
	    text_escape(candidate_cgroup(&candidate), cgroup, sizeof(cgroup)));
}

static void explain_service(const struct api *api, const struct caller *caller,
			    const struct selector *selector, struct sentences *reasons,
			    Tierd__V1__Explanation *reply)
{
	struct assignment *assignment = assignments_best(&api->workloads->assignments, selector);

	if (!assignment) {
		say(reasons,
		    "no assignment has this selector; `tierctl get-qos` lists those there are");
		return;
	}

	struct service *service = service_of(api->workloads, assignment);

	usage_refresh(service);
	reply->assignment = describe_assignment(reasons->arena, assignment);
	reply->group = describe_service(reasons->arena, api, service, caller);
	service_reasons(api, service, reasons);

	struct warning_list warnings = { .arena = reasons->arena };

	rule_warnings(api, assignment, &warnings);
	for (size_t i = 0; i < warnings.n_lines; i++)
		say(reasons, "%s", warnings.lines[i]);
}

static void explain(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__ExplainRequest *request = message;
	Tierd__V1__Explanation reply = TIERD__V1__EXPLANATION__INIT;
	autoarena struct arena arena = { 0 };
	struct sentences reasons = { .arena = &arena };
	autoput struct process *process = NULL;
	struct selector selector;

	if (!require_selector(api, call, request->selector, &selector))
		return;
	if (selector.kind == SELECT_PID) {
		if (!(process = require_process(api, call, &selector)))
			return;
		explain_process(api, rpc_caller(call), process, &reasons, &reply);
	} else {
		if (!require_admin(api, call, "select by anything but pid"))
			return;
		explain_service(api, rpc_caller(call), &selector, &reasons, &reply);
	}
	reply.reasons = reasons.lines;
	reply.n_reasons = reasons.n_lines;
	rpc_reply(call, &reply.base);
}
RPC_METHOD("Tiering/Explain", tierd__v1__explain_request, explain);
