#include "server/api/shim.h"

#include "common/clock.h"
#include "common/text.h"
#include "policies/heat/evidence.h"
#include "server/api/access.h"
#include "server/api/module.h"
#include "server/api/shim_report.h"
#include "server/workload/membership.h"
#include "server/workload/order.h"
#include "server/workload/shim_family.h"

enum {
	MAX_PLACEMENTS = 1024,
	/*
	 * Shims are told when free DRAM changes by one part in this many. Higher keeps them better
	 * informed, and wakes them more often.
	 */
	FREE_CHANGE_DIVISOR = 16,
	/* Fewer free a sleeper's DRAM sooner, and forget more that it will need on waking. */
	WINDOWS_UNTIL_STALE = 3,
	MIN_STALE_MS = 30000,
};

/* A shim's own thread wakes now and then in a process that is otherwise asleep. */
#define ASLEEP_NS_PER_SECOND 1e6

/* The part of a decision whose change is news. */
struct terms {
	char class_name[NAME_SIZE];
	Tierd__V1__Tier cold_tier;
	unsigned window_ms;
	double promotion_target;
	uint64_t pages[PLACES], rejected_ranges;
};

struct shim {
	struct shim_terms terms;
	struct process *process;
	struct rpc_stream stream;
	struct rpc_call *call;
	char runtime[64];
	Tierd__V1__RuntimeSummary *summary;
	uint64_t reports, rejected_ranges;

	uint64_t awaited_discovery; /* a rule may outrank what it asked for */
	struct terms sent;
	uint64_t sent_free_bytes;
	outcome_list placements;

	uid_t owner;	  /* the process's, when it registered */
	int64_t heard_ms; /* when it last reported or ran; 0 once its word has lapsed */

	struct report_intake *intake;
	bool resting; /* its user's reports have had their time in this round */
};

struct shim_observer {
	struct observer observer;
	struct workloads *workloads;
};

static struct shim *shim_of(const struct process *process)
{
	return process->shim ? container_of(process->shim, struct shim, terms) : NULL;
}

Tierd__V1__ShimStatus *describe_shim(struct arena *arena, const struct process *process,
				     bool with_addresses)
{
	Tierd__V1__ShimStatus *message =
		ARENA_NEW(arena, Tierd__V1__ShimStatus, tierd__v1__shim_status);
	struct shim *shim = shim_of(process);

	message->runtime = shim->runtime;
	message->reports = shim->reports;
	message->rejected_ranges = shim->rejected_ranges;
	message->summary = shim->summary;
	if (with_addresses || !shim->summary)
		return message;
	message->summary = memcpy(arena_alloc(arena, sizeof(*shim->summary)), shim->summary,
				  sizeof(*shim->summary));
	message->summary->n_heaps = 0;
	for (size_t i = 0; i < shim->summary->n_heaps; i++) {
		Tierd__V1__Heap *heap = arena_alloc(arena, sizeof(*heap));

		*heap = *shim->summary->heaps[i];
		heap->start = 0;
		ARENA_APPEND(arena, message->summary, heaps, heap);
	}
	return message;
}

/* Deciding */

static Tierd__V1__Tier cold_tier(const struct process *process)
{
	const struct host *host = process->workloads->host;

	if (process->workloads->config->dry_run || service_is_paused(process->space.service))
		return TIERD__V1__TIER__TIER_FAST;
	if (process->space.service->class.tiers & ALLOW_SLOW && host_has_slow_tier(host))
		return TIERD__V1__TIER__TIER_SLOW;
	if (!(process->space.service->class.tiers & ALLOW_SWAP))
		return TIERD__V1__TIER__TIER_FAST;
	return host_has_swap(host) ? TIERD__V1__TIER__TIER_SWAP : TIERD__V1__TIER__TIER_FILE;
}

static uint64_t fast_free_bytes(const struct host *host)
{
	uint64_t bytes = 0;

	topology_each(node, &host->topology)
		bytes += node->place == PLACE_FAST ? node->free_bytes : 0;
	return bytes;
}

static void send_decision(struct shim *shim, uint64_t free_bytes)
{
	Tierd__V1__Decision decision = TIERD__V1__DECISION__INIT;
	autoarena struct arena arena = { 0 };
	struct terms *terms = &shim->sent;

	decision.class_name = terms->class_name;
	decision.cold_tier = terms->cold_tier;
	decision.window_ms = terms->window_ms;
	decision.promotion_target = terms->promotion_target;
	decision.fast_free_bytes = shim->sent_free_bytes = free_bytes;
	decision.fast_bytes = terms->pages[PLACE_FAST] * PAGE_BYTES;
	decision.slow_bytes = terms->pages[PLACE_SLOW] * PAGE_BYTES;
	decision.swap_bytes = terms->pages[PLACE_SWAP] * PAGE_BYTES;
	decision.rejected_ranges = terms->rejected_ranges;
	for (size_t i = subtract_or_zero(shim->placements.count, MAX_PLACEMENTS);
	     i < shim->placements.count; i++) {
		Tierd__V1__Placement *placement =
			ARENA_APPEND(&arena, &decision, placements,
				     ARENA_NEW(&arena, Tierd__V1__Placement, tierd__v1__placement));

		placement->start = shim->placements.items[i].page << PAGE_SHIFT;
		placement->length = (uint64_t)shim->placements.items[i].pages * PAGE_BYTES;
		placement->tier = (Tierd__V1__Tier)shim->placements.items[i].place;
	}
	vec_free(&shim->placements);
	rpc_send(shim->call, &decision.base);
}

static bool terms_equal(const struct terms *a, const struct terms *b)
{
	return !strcmp(a->class_name, b->class_name) && a->cold_tier == b->cold_tier &&
	       a->window_ms == b->window_ms && a->promotion_target == b->promotion_target &&
	       a->rejected_ranges == b->rejected_ranges &&
	       !memcmp(a->pages, b->pages, sizeof(a->pages));
}

static void decide(struct shim *shim)
{
	const struct process *process = shim->process;
	uint64_t free_bytes = fast_free_bytes(process->workloads->host);
	struct terms terms = {
		.cold_tier = cold_tier(process),
		.window_ms = process->space.service->class.window_ms,
		.promotion_target = process->space.service->class.promotion_target,
		.rejected_ranges = shim->rejected_ranges,
	};

	text_copy(terms.class_name, process->space.service->class.name);
	memcpy(terms.pages, process->space.map->pages, sizeof(terms.pages));
	if (!rpc_can_send(shim->call) ||
	    process->workloads->discovery.finished < shim->awaited_discovery)
		return;

	uint64_t free_change = llabs((int64_t)(free_bytes - shim->sent_free_bytes));

	if (terms_equal(&terms, &shim->sent) && !shim->placements.count &&
	    free_change <= free_bytes / FREE_CHANGE_DIVISOR)
		return;
	shim->sent = terms;
	send_decision(shim, free_bytes);
}

static void after_discovery(struct observer *observer)
{
	const struct workloads *workloads =
		container_of(observer, struct shim_observer, observer)->workloads;

	vec_each(process, &workloads->processes)
		if ((*process)->shim &&
		    shim_of(*process)->awaited_discovery == workloads->discovery.finished)
			decide(shim_of(*process));
}

static void note_placement(struct observer *observer unused_parameter, struct process *process,
			   const struct outcome *outcome)
{
	struct shim *shim = shim_of(process);

	if (!shim)
		return;
	if (shim->placements.count == 2 * MAX_PLACEMENTS) {
		memcpy(shim->placements.items, shim->placements.items + MAX_PLACEMENTS,
		       MAX_PLACEMENTS * sizeof(struct outcome));
		shim->placements.count = MAX_PLACEMENTS;
	}
	vec_push(&shim->placements, *outcome);
}

/* Ending */

static void free_shim(struct shim *shim)
{
	protobuf_c_message_free_unpacked((ProtobufCMessage *)shim->summary, NULL);
	vec_free(&shim->placements);
	report_intake_close(shim->intake);
	process_put(shim->process);
	free(shim);
}

/* The call has just been ended. */
static void unregister(struct shim *shim)
{
	struct process *process = shim->process;

	shim_family_disband(process);
	process->shim = NULL;
	process->space.survey.wanted = process->space.curve_is_stale = true;
	heatmap_withdraw_reports(process->space.map, 0);
	membership_settle(process);
	service_end(&shim->terms.assignment);
	free_shim(shim);
}

static void end_stream(struct rpc_stream *stream)
{
	struct shim *shim = container_of(stream, struct shim, stream);

	rpc_end(shim->call);
	unregister(shim);
}

static void on_release(struct observer *observer unused_parameter, struct process *process)
{
	if (process->shim)
		end_stream(&shim_of(process)->stream);
}

/* Reports */

static void receive_if_allowed(struct shim *shim)
{
	const struct process *process = shim->process;

	shim->resting = quota_is_spent(&process->workloads->quotas->report_ns, process->real_uid);
	if (!shim->resting)
		rpc_receive(shim->call);
}

static void finish_report(void *context, uint64_t rejected_ranges)
{
	struct shim *shim = context;

	shim->rejected_ranges += rejected_ranges;
	receive_if_allowed(shim);
}

static void take_report(struct shim *shim, const Tierd__V1__Report *report)
{
	shim->reports++;
	shim->heard_ms = monotonic_ms();
	if (report->summary) {
		protobuf_c_message_free_unpacked((ProtobufCMessage *)shim->summary, NULL);
		shim->summary = report_keep_summary(report->summary);
	}
	report_intake_take(shim->intake, report);
}

/* Memory that was in use cannot still be, in a process that does not run. */
static void withdraw_if_stale(struct shim *shim)
{
	struct space *space = &shim->process->space;
	int64_t stale_ms =
		MAX(WINDOWS_UNTIL_STALE * (int64_t)space->service->class.window_ms, MIN_STALE_MS);

	if (shim->heard_ms && space->map->busy_rate > ASLEEP_NS_PER_SECOND)
		shim->heard_ms = monotonic_ms();
	if (!shim->heard_ms || monotonic_ms() - shim->heard_ms < stale_ms)
		return;
	shim->heard_ms = 0;
	heatmap_withdraw_reports(space->map, 1);
	space->curve_is_stale = true;
}

static void after_plan(struct process *process)
{
	struct shim *shim = shim_of(process);

	if (!shim)
		return;
	/* Root may give its own process away. Anybody else's shim must register again. */
	if (process->uid != shim->owner && shim->terms.assignment.stored.uid) {
		end_stream(&shim->stream);
		return;
	}
	shim_family_follow(process);
	if (shim->resting)
		receive_if_allowed(shim);
	report_intake_resume(shim->intake);
	withdraw_if_stale(shim);
	decide(shim);
}

static void on_message(struct rpc_stream *stream, const void *received)
{
	struct shim *shim = container_of(stream, struct shim, stream);
	const Tierd__V1__ShimMessage *message = received;

	if (!message) {
		end_stream(stream);
	} else if (message->kind_case == TIERD__V1__SHIM_MESSAGE__KIND_REPORT) {
		take_report(shim, message->report);
	} else if (message->kind_case == TIERD__V1__SHIM_MESSAGE__KIND_REGISTRATION) {
		rpc_fail(shim->call, GRPC_STATUS_INVALID_ARGUMENT, "a stream registers only once");
		unregister(shim);
	} else {
		rpc_receive(shim->call); /* something from a newer release */
	}
}

/* Registering */

static bool require_nodes(struct api *api, struct rpc_call *call,
			  const Tierd__V1__Registration *registration, struct node_set *nodes)
{
	struct node_set chosen = { 0 };

	for (size_t i = 0; i < registration->n_slow_nodes; i++) {
		if (registration->slow_nodes[i] >= NODE_IDS)
			return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%u is not a node's id",
					registration->slow_nodes[i]);
		node_set_add(&chosen, registration->slow_nodes[i]);
	}
	node_set_fill(nodes);
	topology_each(node, &api->host->topology)
		if (registration->n_slow_nodes && node->place == PLACE_SLOW &&
		    !node_set_has(&chosen, node->id))
			node_set_remove(nodes, node->id);
	return true;
}

static bool require_registration(struct api *api, struct rpc_call *call,
				 const Tierd__V1__ShimMessage *message, struct shim_terms *terms)
{
	const struct caller *caller = rpc_caller(call);
	struct stored_assignment *stored = &terms->assignment.stored;

	if (message->kind_case != TIERD__V1__SHIM_MESSAGE__KIND_REGISTRATION)
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
				"the first message must be a registration");
	if (caller->pid && caller->uid == REMOTE_UID)
		return rpc_fail(call, GRPC_STATUS_PERMISSION_DENIED,
				"this process has changed user since it connected; connect again");
	if (!caller->pid)
		return rpc_fail(
			call, GRPC_STATUS_FAILED_PRECONDITION,
			"tierd cannot see this process; it must run in the host's pid namespace");

	const Tierd__V1__Registration *registration = message->registration;

	terms->assignment.origin = ORIGIN_SHIM;
	stored->uid = caller->uid;
	stored->rule.selector = (struct selector){ .kind = SELECT_PID, .pid = caller->pid };
	snprintf(stored->rule.selector.value, SELECTOR_SIZE, "%d", caller->pid);
	text_escape(*registration->class_name ? registration->class_name : DEFAULT_CLASS,
		    stored->rule.class_name, NAME_SIZE);
	text_escape(registration->policy, stored->rule.limits.policy, POLICY_SIZE);

	/* A shim that asks for nothing is never refused. */
	const struct known_class *highest =
		classes_find(&api->workloads->classes, api->config->user_max_class, NULL);

	if (!*registration->class_name && !caller->admin && highest &&
	    highest->class.priority <
		    classes_find(&api->workloads->classes, DEFAULT_CLASS, NULL)->class.priority)
		text_copy(stored->rule.class_name, highest->class.name);
	return require_terms(api, call, &stored->rule) &&
	       require_nodes(api, call, registration, &terms->nodes);
}

static void attach(struct api *api, struct rpc_call *call, const void *received)
{
	const Tierd__V1__ShimMessage *message = received;
	const struct caller *caller = rpc_caller(call);
	autofree struct shim *shim = xnew(struct shim);
	autoput struct process *process = NULL;

	if (!require_registration(api, call, message, &shim->terms))
		return;
	if (membership_open(api->workloads, caller->pid, &process) ||
	    process->start_time != caller->start_time) {
		rpc_fail(call, GRPC_STATUS_UNAVAILABLE, "tierd cannot open the calling process");
		return;
	}
	if (process->shim) {
		rpc_fail(call, GRPC_STATUS_ALREADY_EXISTS,
			 "another shim in this process is already registered");
		return;
	}
	if (!require_descriptors(api, call, process))
		return;
	text_escape(message->registration->runtime, shim->runtime, sizeof(shim->runtime));
	shim->process = process_hold(process);
	shim->call = call;
	shim->owner = process->uid;
	shim->intake = report_intake_open(process, finish_report, shim);
	shim->stream = (struct rpc_stream){ .received = on_message, .broken = end_stream };
	process->shim = &shim->terms;
	process->space.survey.wanted = true;
	membership_settle(process);
	shim->awaited_discovery = process->matched ? 0 : discovery_for_newcomer(api->workloads);
	rpc_stream_begin(call, &shim->stream);
	receive_if_allowed(shim);
	decide(take_pointer(shim));
}
RPC_METHOD("Shim/Attach", tierd__v1__shim_message, attach);

static bool start(struct api *api, struct error *error unused_parameter)
{
	static struct shim_observer shims = { .observer = { .discovery_finished = after_discovery,
							    .pages_placed = note_placement,
							    .process_released = on_release } };

	shims.workloads = api->workloads;
	workloads_observe(api->workloads, &shims.observer);
	return true;
}

static const struct module shim_module = { .start = start, .after_plan = after_plan };
REGISTER_MODULE(shim_module);
