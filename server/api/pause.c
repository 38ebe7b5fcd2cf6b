/* pause.c - Pause, Drain, Resume and ListPauses. */
#include "common/clock.h"
#include "common/text.h"
#include "server/api/change.h"
#include "server/api/describe.h"
#include "server/api/module.h"
#include "server/base/alarm.h"
#include "server/workload/membership.h"
#include "server/workload/pauses.h"

enum {
	MAX_PAUSES = 1024 /* they are listed in one reply, and searched one by one */
};

/* How often a pause checks that the last moves have ended: sooner replies, for more wake-ups. */
#define POLL_S 0.02

struct pause_change {
	struct change change;
	struct pause pause;
	bool all;
	struct selector_name name; /* for the reply */
};

/* A call whose pause is in force, but may still have a batch of pages on its way. */
struct waiter {
	struct rpc_call *call;
	struct selector_name name;
	int64_t deadline_ms;
};

static struct {
	struct api *api;
	struct alarm alarm;
	VEC(struct waiter) list;
} waiting;

static bool is_quiet(const struct workloads *workloads)
{
	vec_each(service, &workloads->services)
		if (service_is_paused(*service) && (*service)->evictions_out)
			return false;
	return true;
}

static void answer_waiters(struct alarm *alarm)
{
	const struct workloads *workloads = waiting.api->workloads;
	bool quiet = workloads->stopping || is_quiet(workloads);
	size_t kept = 0;

	vec_each(waiter, &waiting.list) {
		if (quiet || monotonic_ms() > waiter->deadline_ms)
			reply_with_pauses(waiting.api, waiter->call, waiter->name.text);
		else
			waiting.list.items[kept++] = *waiter;
	}
	waiting.list.count = kept;
	if (kept)
		alarm_once(alarm, POLL_S);
	else
		vec_free(&waiting.list);
}

/* A pid stands for its service, and so for that service's selector. */
static void name_service(const struct api *api, struct selector *selector)
{
	const struct process *process = membership_find(api->workloads, selector->pid);

	if (process)
		*selector = rule_of(process->assignment)->selector;
}

static bool require_service(const struct api *api, struct rpc_call *call, struct pause *pause)
{
	name_service(api, &pause->selector);

	const struct process *process = membership_find(api->workloads, pause->selector.pid);

	if (process) {
		pause->start_time = process->start_time;
		text_copy(pause->boot_id, api->host->boot_id);
	}
	if (process || assignments_best(&api->workloads->assignments, &pause->selector))
		return true;
	return rpc_fail(call, GRPC_STATUS_NOT_FOUND,
			"%s is neither an assignment nor a managed process; see `tierctl get-qos`, "
			"or leave it out for the whole host",
			selector_name(&pause->selector).text);
}

static bool plan_pause(struct change *change)
{
	struct pause_change *request = container_of(change, struct pause_change, change);
	struct pause *pause = &request->pause;

	if (pause->selector.kind && !require_service(change->api, change->call, pause))
		return false;

	const struct pause *present = pauses_find(change->api->workloads, &pause->selector);

	if (!present && pause->selector.kind && change->api->workloads->pauses.count >= MAX_PAUSES)
		return rpc_fail(change->call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"there may be at most %d pauses; pause the host instead",
				MAX_PAUSES);
	if (present && !*pause->reason)
		text_copy(pause->reason, present->reason);
	request->name = pause_name(pause);
	change_set_pause(change, pause);
	return true;
}

static void reply_when_quiet(struct change *change)
{
	vec_push(&waiting.list,
		 (struct waiter){ change->call,
				  container_of(change, struct pause_change, change)->name,
				  monotonic_ms() + JOB_DEADLINE_MS });
	answer_waiters(&waiting.alarm);
}

static void submit_pause(struct api *api, struct rpc_call *call,
			 const Tierd__V1__PauseRequest *request, bool drain)
{
	static const struct change_steps steps = { .plan = plan_pause, .reply = reply_when_quiet };
	/* An emergency stop has to work on a full disk too. */
	struct pause_change draft = { .change = { api, call, &steps, .holds_unstored = true },
				      .pause.drain = drain };

	text_escape(request->reason, draft.pause.reason, sizeof(draft.pause.reason));
	if (!require_admin(api, call, "pause tiering"))
		return;
	if (request->selector &&
	    !require_selector(api, call, request->selector, &draft.pause.selector))
		return;
	change_submit(xmemdup(&draft, sizeof(draft)));
}

static void pause_tiering(struct api *api, struct rpc_call *call, const void *message)
{
	submit_pause(api, call, message, false);
}
RPC_METHOD("Fleet/Pause", tierd__v1__pause_request, pause_tiering);

static void drain_to_dram(struct api *api, struct rpc_call *call, const void *message)
{
	submit_pause(api, call, message, true);
}
RPC_METHOD("Fleet/Drain", tierd__v1__pause_request, drain_to_dram);

static bool plan_resume(struct change *change)
{
	struct pause_change *request = container_of(change, struct pause_change, change);
	struct selector *selector = &request->pause.selector;

	if (request->all) {
		vec_each(pause, &change->api->workloads->pauses)
			change_remove_pause(change, &pause->selector);
		return true;
	}
	if (!pauses_find(change->api->workloads, selector))
		name_service(change->api, selector);
	if (change_remove_pause(change, selector))
		request->name = pause_name(&request->pause);
	return true;
}

static void reply_resumed(struct change *change)
{
	reply_with_pauses(change->api, change->call,
			  container_of(change, struct pause_change, change)->name.text);
}

static void resume_tiering(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { .plan = plan_resume, .reply = reply_resumed };
	const Tierd__V1__ResumeRequest *request = message;
	struct pause_change draft = { .change = { api, call, &steps, .holds_unstored = true },
				      .all = request->all };

	if (request->all && request->selector) {
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "resume either all, or one selector");
		return;
	}
	if (!require_admin(api, call, "resume tiering"))
		return;
	if (request->selector &&
	    !require_any_selector(api, call, request->selector, &draft.pause.selector))
		return;
	change_submit(xmemdup(&draft, sizeof(draft)));
}
RPC_METHOD("Fleet/Resume", tierd__v1__resume_request, resume_tiering);

static void list_pauses(struct api *api, struct rpc_call *call,
			const void *message unused_parameter)
{
	if (require_admin(api, call, "list the pauses"))
		reply_with_pauses(api, call, "");
}
RPC_METHOD("Fleet/ListPauses", tierd__v1__list_pauses_request, list_pauses);

static bool plan_expiry(struct change *change)
{
	vec_each(pause, &change->api->workloads->pauses)
		if (pause_has_expired(change->api->workloads, pause))
			change_remove_pause(change, &pause->selector);
	return true;
}

/* The next process with that pid must not inherit the pause. */
static void expire_pauses(struct api *api, double seconds unused_parameter)
{
	static const struct change_steps steps = { .plan = plan_expiry };
	struct change draft = { api, NULL, &steps, .holds_unstored = true };

	if (api->workloads->pauses.count && !api->change_in_hand)
		change_submit(xmemdup(&draft, sizeof(draft)));
}

static bool start(struct api *api, struct error *error)
{
	waiting.api = api;
	if (alarm_init(&waiting.alarm, api->loop, answer_waiters))
		return fail(error, "cannot make a timer: %m");
	return true;
}

static void stop(struct api *api unused_parameter)
{
	if (waiting.list.count)
		answer_waiters(&waiting.alarm);
}

static const struct module pause_module = { .start = start,
					    .stop = stop,
					    .after_round = expire_pauses };
REGISTER_MODULE(pause_module);
