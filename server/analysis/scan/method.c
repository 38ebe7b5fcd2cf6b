/* method.c - the Scan method: who may start a scan, and streaming its progress and its report. */
#include "common/arena.h"
#include "server/analysis/scan/report.h"
#include "server/analysis/scan/scan.h"
#include "server/api/access.h"
#include "server/api/module.h"
#include "server/base/alarm.h"

enum {
	DEFAULT_OBSERVE_S = 30,
	MAX_OBSERVE_S = 3600,
	/* Each user may have one. Administrators are counted apart, so users cannot lock them out.
	 */
	MAX_USER_SCANS = 32,
	MAX_ADMIN_SCANS = 8,
};

/* Between two messages of progress. A scan also notices this late that its time is up. */
#define TICK_S 0.2

struct scan_call {
	struct rpc_stream stream;
	struct rpc_call *call;
	struct scan scan;
};

static VEC(struct scan_call *) calls;
static struct alarm ticker;

/* Once the call has been ended. */
static void discard(struct scan_call *call)
{
	vec_drop(&calls, call);
	scan_end(&call->scan);
	free(call);
	if (!calls.count)
		alarm_every(&ticker, 0);
}

static void on_broken(struct rpc_stream *stream)
{
	struct scan_call *call = container_of(stream, struct scan_call, stream);

	rpc_end(call->call);
	discard(call);
}

static bool has_kept_rights(struct scan_call *call)
{
	const struct caller *before = &call->scan.scope.caller;

	rpc_review_caller(call->call);

	const struct caller *now = rpc_caller(call->call);

	return now->uid == before->uid && now->admin == before->admin;
}

static void send_report(struct scan_call *call)
{
	const struct scan *scan = &call->scan;
	Tierd__V1__ScanUpdate update = TIERD__V1__SCAN_UPDATE__INIT;
	autoarena struct arena arena = { 0 };

	if (!has_kept_rights(call)) {
		rpc_fail(call->call, GRPC_STATUS_PERMISSION_DENIED,
			 "the caller became another user during the scan");
		return;
	}
	update.progress = 1;
	update.report = scan_report(&arena, scan->api, &scan->scope.caller, &scan->inventory);
	update.report->observed_seconds = scan->observe_s;
	rpc_send(call->call, &update.base);
	rpc_end(call->call);
}

static void send_progress(struct scan_call *call)
{
	Tierd__V1__ScanUpdate update = TIERD__V1__SCAN_UPDATE__INIT;

	update.progress = scan_progress(&call->scan);
	update.queued = call->scan.phase == SCAN_QUEUED;
	rpc_send(call->call, &update.base);
}

static void attend(struct scan_call *call)
{
	struct scan *scan = &call->scan;

	scan_advance(scan);
	if (scan->phase == SCAN_FAILED) {
		rpc_fail(call->call, scan->failure_code, "%s", scan->failure.text);
		discard(call);
	} else if (scan->phase == SCAN_DONE && rpc_can_send(call->call)) {
		send_report(call);
		discard(call);
	} else if (rpc_can_send(call->call)) {
		send_progress(call);
	}
}

static void on_tick(struct alarm *alarm unused_parameter)
{
	for (size_t i = calls.count; i--;)
		attend(calls.items[i]);
}

static bool require_room(struct rpc_call *call)
{
	const struct caller *caller = rpc_caller(call);
	unsigned of_its_kind = 0;

	vec_each(other, &calls) {
		const struct caller *scanner = &(*other)->scan.scope.caller;

		if (scanner->admin != caller->admin)
			continue;
		if (!caller->admin && scanner->uid == caller->uid)
			return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
					"you have a scan running already; wait for it to end");
		of_its_kind++;
	}
	if (of_its_kind >= (caller->admin ? MAX_ADMIN_SCANS : MAX_USER_SCANS))
		return rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"too many scans are running; try again later");
	return true;
}

static bool require_scope(struct api *api, struct rpc_call *call,
			  const Tierd__V1__ScanRequest *request, struct scan_scope *scope)
{
	if (request->n_selectors > MAX_SCAN_SELECTORS)
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
				"a scan takes at most %d selectors", MAX_SCAN_SELECTORS);
	/* Each would take a search of the host's processes, here on the loop. */
	if (request->n_selectors > 1 && rpc_caller(call)->pid_namespace)
		return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
				"from a container, a scan takes at most one selector");
	for (size_t i = 0; i < request->n_selectors; i++)
		if (!require_selector(api, call, request->selectors[i], &scope->selectors[i]))
			return false;
	scope->caller = *rpc_caller(call);
	scope->nr_selectors = request->n_selectors;
	scope->children = request->children;
	return true;
}

static void scan(struct api *api, struct rpc_call *rpc, const void *message)
{
	const Tierd__V1__ScanRequest *request = message;
	autofree struct scan_call *call = xnew(struct scan_call);

	/* Written so that NaN is refused too. */
	if (!(request->observe_seconds >= 0 && request->observe_seconds <= MAX_OBSERVE_S)) {
		rpc_fail(rpc, GRPC_STATUS_INVALID_ARGUMENT, "a scan observes for 0 to %d s",
			 MAX_OBSERVE_S);
		return;
	}
	if (api->workloads->stopping) {
		rpc_fail(rpc, GRPC_STATUS_UNAVAILABLE, "tierd is stopping");
		return;
	}
	if (!require_room(rpc) || !require_scope(api, rpc, request, &call->scan.scope))
		return;
	call->call = rpc;
	call->stream.broken = on_broken;
	call->scan.api = api;
	call->scan.observe_s = request->observe_seconds ?: DEFAULT_OBSERVE_S;
	if (!calls.count)
		alarm_every(&ticker, TICK_S);
	rpc_stream_begin(rpc, &call->stream);
	scan_begin(&call->scan);
	vec_push(&calls, take_pointer(call));
}
RPC_METHOD("Analysis/Scan", tierd__v1__scan_request, scan);

static bool start(struct api *api, struct error *error)
{
	int result = alarm_init(&ticker, api->loop, on_tick);

	if (result)
		return fail(error, "cannot make a timer: %s", strerror(-result));
	return true;
}

static void stop(struct api *api unused_parameter)
{
	while (calls.count) {
		rpc_fail(calls.items[0]->call, GRPC_STATUS_UNAVAILABLE, "tierd is stopping");
		discard(calls.items[0]);
	}
	vec_free(&calls);
}

static const struct module scan_module = { .start = start, .stop = stop };
REGISTER_MODULE(scan_module);
