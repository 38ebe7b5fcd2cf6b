/* explain.c - Explain: which assignment governs a process or a service, and why pages move. */
#include "common/text.h"
#include "server/api/describe.h"
#include "server/api/reasons.h"
#include "server/api/rule_warnings.h"
#include "server/api/warnings.h"
#include "server/workload/match.h"
#include "server/workload/membership.h"

enum {
	/* Bounds the walk up the process tree, which takes a read of /proc for each step. */
	MAX_GENERATIONS = 256,
	MAX_MISTYPED_RULES = 4, /* the first few are enough to show the mistake */
	/* With less room than this under a swap limit, the movers swap nothing. */
	MIN_SWAP_ROOM_PAGES = 2 * CHUNK_PAGES,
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

/* What one call gathers. */
struct explanation {
	const struct api *api;
	const struct caller *caller;
	struct arena *arena;
	struct sentences reasons;
	struct warning_list warnings;
	Tierd__V1__Explanation reply;
};

/* Cuts `path` back to the cgroup nearest the root that has no room in swap. */
static const char *find_limiting_cgroup(int sys, char *path)
{
	for (char *slash; (slash = strrchr(path, '/')) && slash != path;) {
		*slash = '\0';
		if (cgroup_allowance(sys, path).swap_room >= MIN_SWAP_ROOM_PAGES) {
			*slash = '/';
			break;
		}
	}
	return path;
}

/* Read afresh, since nothing else looks at a cgroup that the service shares with others. */
static void say_swap_limit(struct explanation *out, const struct process *process)
{
	cleanup_with(candidate_done) struct candidate candidate = { .roots = out->api->host->roots,
								    .pid = process->pid };
	autofree char *path = xstrdup(candidate_cgroup(&candidate));
	int sys = out->api->host->roots.sys;
	char safe[SELECTOR_SIZE];

	if (!service_may_swap(process->space.service) ||
	    cgroup_allowance(sys, path).swap_room >= MIN_SWAP_ROOM_PAGES)
		return;
	text_escape(find_limiting_cgroup(sys, path), safe, sizeof(safe));

	const char *setting = cgroup_allowance(sys, path).swap_limit;

	/* It may have been raised in the meantime. */
	if (setting)
		say(&out->reasons,
		    "/sys/fs/cgroup%s/%s allows no more swap; write a larger size or \"max\" to "
		    "it, "
		    "or have its manager do so (in a systemd unit, MemorySwapMax=)",
		    safe, setting);
}

/* Whoever asks about something that is not managed may have mistyped the rule for it. */
static void say_mistyped_rules(struct explanation *out, const struct selector *asked,
			       struct candidate *process)
{
	size_t room = MAX_MISTYPED_RULES;

	vec_each(entry, &out->api->workloads->assignments.list) {
		const struct assignment *rule = *entry;
		struct selector meant;
		struct error error;

		if (!room || rule->found || !selector_parse(&meant, rule->near_miss, &error))
			continue;
		if (process ? candidate_matches(process, &meant) : selectors_equal(asked, &meant)) {
			say(&out->reasons, "the assignment %s matches no process; did you mean %s?",
			    assignment_name(rule).text, rule->near_miss);
			room--;
		}
	}
}

static void explain_unmanaged_process(struct explanation *out, const struct process *process)
{
	cleanup_with(candidate_done) struct candidate candidate = { .roots = out->api->host->roots,
								    .pid = process->pid };
	char cgroup[SELECTOR_SIZE];

	say(&out->reasons, "no assignment selects it: its name is %s and its cgroup %s",
	    process->comm, text_escape(candidate_cgroup(&candidate), cgroup, sizeof(cgroup)));
	if (out->caller->admin)
		say_mistyped_rules(out, NULL, &candidate);
	say(&out->reasons, "`tierctl set-qos` with its pid, name, unit or cgroup would manage it");
}

static void explain_process(struct explanation *out, struct process *process)
{
	struct service *service = process->space.service;

	out->reply.pid = process->pid;
	if (!process->assignment) {
		explain_unmanaged_process(out, process);
		return;
	}
	usage_refresh(service);
	out->reply.assignment = describe_assignment(out->arena, process->assignment);
	out->reply.workload = describe_workload(out->arena, out->api, process, out->caller);
	out->reply.group = describe_service(out->arena, out->api, service, out->caller);
	add_overridden(out->arena, process, &out->reply);
	say_swap_limit(out, process);
	process_reasons(out->api, process, caller_may_see_all_of(out->caller, service),
			&out->reasons);
	host_warnings(out->api, &out->warnings);
}

static const struct process *find_managed_match(const struct api *api,
						const struct selector *selector)
{
	vec_each(process, &api->workloads->processes) {
		cleanup_with(candidate_done) struct candidate candidate = {
			.roots = api->host->roots, .pid = (*process)->pid
		};

		if (candidate_matches(&candidate, selector))
			return *process;
	}
	return NULL;
}

static void explain_unassigned_selector(struct explanation *out, const struct selector *selector)
{
	const struct process *managed = find_managed_match(out->api, selector);

	if (managed) {
		say(&out->reasons, "it matches pid %d, which is managed under %s; ask about that",
		    managed->pid, assignment_name(managed->assignment).text);
		return;
	}
	say_mistyped_rules(out, selector, NULL);
	say(&out->reasons, "`tierctl set-qos` makes an assignment, and `tierctl get-qos` lists "
			   "those that exist");
}

static void say_how_to_correct(struct explanation *out, const struct assignment *assignment)
{
	if (assignment->origin == ORIGIN_CONFIG)
		say(&out->reasons,
		    "if the selector is wrong, correct its [rule] in %s and reload tierd",
		    out->api->config_path);
	else
		say(&out->reasons,
		    "if the selector is wrong, remove it with `tierctl clear-qos` and "
		    "give the right one to `tierctl set-qos`");
}

static void explain_service(struct explanation *out, const struct selector *selector)
{
	const struct api *api = out->api;
	struct assignment *assignment = assignments_best(&api->workloads->assignments, selector);

	if (!assignment) {
		explain_unassigned_selector(out, selector);
		return;
	}

	struct service *service = service_of(api->workloads, assignment);

	usage_refresh(service);
	out->reply.assignment = describe_assignment(out->arena, assignment);
	out->reply.group = describe_service(out->arena, api, service, out->caller);
	if (service->members.count)
		say_swap_limit(out, service->members.items[0]);
	service_reasons(api, service, &out->reasons);
	rule_warnings(api, assignment, &out->warnings);
	/* A client that knows no `warnings` in this reply still shows them. */
	for (size_t i = 0; i < out->warnings.n_lines; i++)
		say(&out->reasons, "%s", out->warnings.lines[i]);
	if (out->warnings.has[WARNING_MATCHES_NOTHING])
		say_how_to_correct(out, assignment);
	host_warnings(api, &out->warnings);
}

static void explain(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__ExplainRequest *request = message;
	autoarena struct arena arena = { 0 };
	struct explanation out = { .api = api,
				   .caller = rpc_caller(call),
				   .arena = &arena,
				   .reasons.arena = &arena,
				   .warnings.arena = &arena,
				   .reply = TIERD__V1__EXPLANATION__INIT };
	autoput struct process *process = NULL;
	struct selector selector;

	if (!require_selector(api, call, request->selector, &selector))
		return;
	if (selector.kind == SELECT_PID) {
		process = require_process(api, call, &selector);
		if (!process)
			return;
		explain_process(&out, process);
	} else {
		if (!require_admin(api, call, "select by anything but pid"))
			return;
		explain_service(&out, &selector);
	}
	out.reply.reasons = out.reasons.lines;
	out.reply.n_reasons = out.reasons.n_lines;
	SET_WARNINGS(&out.reply, &out.warnings);
	rpc_reply(call, &out.reply.base);
}
RPC_METHOD("Tiering/Explain", tierd__v1__explain_request, explain);
