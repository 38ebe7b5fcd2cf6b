/* advise.c - predicted slowdown against the DRAM given. */
#include <inttypes.h>

#include "policies/forecast.h"
#include "server/api/access.h"
#include "server/api/sentences.h"
#include "tierd/v1/analysis.pb-c.h"

enum {
	STEPS = 20,
	/* With fewer, not even the coarse shape of the curve is known. */
	MIN_SAMPLES = 100,
};

#define LONGEST_LATENCY_NS 1e6
/* Beyond this share of the time, the prediction is more assumption than evidence. */
#define MAX_UNEXPLAINED 0.7

/* What is advised on: one process with all that it maps, or a whole service. */
struct subject {
	struct service *service;
	struct process *process;

	struct curve curve;
	double remembered_samples;
	bool surveyed;
};

static void add_process(struct subject *subject, struct process *process, Tierd__V1__Advice *advice)
{
	struct space *space = &process_inspect(process)->space;

	space_fit(space);
	advice->source = space->sampler ? (char *)space->sampler : advice->source;
	advice->samples += space->map->total_samples;
	advice->observed_seconds = MAX(advice->observed_seconds, space->map->observed_s);
	subject->remembered_samples += space->map->count / space->map->gain;
	subject->surveyed |= space->survey.complete;
}

static void study(struct subject *subject, Tierd__V1__Advice *advice)
{
	struct service *service = subject->service;
	struct process *process = subject->process;
	const struct costs *costs = &service->workloads->host->topology.costs;
	struct curve *curve = &subject->curve;

	if (process) {
		add_process(subject, process, advice);
		curve_build_whole(curve, process->space.map, costs);
		advice->pid = process->pid;
		advice->resident_bytes =
			process_bytes(process, PLACE_FAST) + process_bytes(process, PLACE_SLOW);
		return;
	}
	vec_each(member, &service->members)
		add_process(subject, *member, advice);
	space_fit(&service->sharing->space);
	service_curve(service, curve);
	curve->ideal_ns = ideal_time(curve->busy_ns, curve->slow_value, costs);
	advice->resident_bytes = curve->resident * PAGE_BYTES;
}

static Tierd__V1__AdvicePoint *predict(struct arena *arena, const struct forecast *forecast,
				       uint64_t pages)
{
	Tierd__V1__AdvicePoint *point =
		ARENA_NEW(arena, Tierd__V1__AdvicePoint, tierd__v1__advice_point);
	struct estimate slowdown = forecast_slowdown(forecast, pages);

	point->fast_bytes = pages * PAGE_BYTES;
	point->slowdown = slowdown.value;
	point->low = slowdown.low;
	point->high = slowdown.high;
	return point;
}

static void add_points(struct arena *arena, Tierd__V1__Advice *advice,
		       const struct subject *subject)
{
	static const double budgets[] = { 0.01, 0.03, 0.05, 0.10 };
	const struct costs *costs = &subject->service->workloads->host->topology.costs;
	uint64_t resident = advice->resident_bytes / PAGE_BYTES;
	double added_ns = advice->slow_latency_ns - costs->fast_ns;
	struct forecast_terms terms = { .scale = added_ns / (costs->slow_ns - costs->fast_ns),
					.penalty = added_ns / costs->fast_ns,
					.cache_pages = (double)advice->cache_bytes / PAGE_BYTES,
					.samples = subject->remembered_samples };
	struct forecast forecast;

	forecast_init(&forecast, &subject->curve, &subject->service->cost.audit, &terms);
	for (uint64_t step = 0; step <= STEPS; step++)
		ARENA_APPEND(arena, advice, points,
			     predict(arena, &forecast, resident * step / STEPS));
	for (size_t i = 0; i < ARRAY_SIZE(budgets); i++)
		ARENA_APPEND(arena, advice, budgets,
			     predict(arena, &forecast, forecast_pages_for(&forecast, budgets[i])));
}

static void add_caveats(struct arena *arena, Tierd__V1__Advice *advice,
			const struct subject *subject)
{
	const struct service *service = subject->service;
	double unexplained = audit_unaddressed_share(&service->cost.audit);
	struct sentences caveats = { .arena = arena };

	if (advice->samples < MIN_SAMPLES)
		say(&caveats, "only %" PRIu64 " samples gave an address", advice->samples);
	if (unexplained > MAX_UNEXPLAINED)
		say(&caveats, "no address explains %.0f%% of its CPU time", 100 * unexplained);
	advice->inconclusive = caveats.n_lines;
	if (!subject->process && service->usage.unmapped >= NOTABLE_PAGES)
		say(&caveats, "%s that none of its processes maps are left out",
		    SIZE(service->usage.unmapped));
	advice->caveats = caveats.lines;
	advice->n_caveats = caveats.n_lines;
}

/* Each returns the subject's service, or NULL once it has ended the call. */

static struct service *require_service(struct api *api, struct rpc_call *call,
				       const struct selector *selector)
{
	if (!require_admin(api, call, "select by anything but pid"))
		return NULL;

	struct assignment *assignment = assignments_best(&api->workloads->assignments, selector);
	struct service *service = assignment ? service_of(api->workloads, assignment) : NULL;

	if (!assignment)
		rpc_fail(call, GRPC_STATUS_NOT_FOUND,
			 "%s is not managed; start with `tierctl set-qos %s standard`",
			 selector_name(selector).text, selector_name(selector).text);
	else if (!service->members.count && assignment->searched)
		rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION, "%s matches no process",
			 selector_name(selector).text);
	else
		return service;
	return NULL;
}

static struct service *require_subject(struct api *api, struct rpc_call *call, const void *message,
				       struct process **process)
{
	struct selector selector;

	if (!require_selector(api, call, message, &selector))
		return NULL;
	if (selector.kind != SELECT_PID)
		return require_service(api, call, &selector);
	*process = require_inspectable(api, call, message);
	return *process ? (*process)->space.service : NULL;
}

static void advise(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__AdviseRequest *request = message;
	Tierd__V1__Advice advice = TIERD__V1__ADVICE__INIT;
	autoarena struct arena arena = { 0 };
	struct subject subject = { 0 };

	subject.service = require_subject(api, call, request->selector, &subject.process);
	if (!subject.service)
		return;
	advice.fast_latency_ns = api->host->topology.costs.fast_ns;
	advice.slow_latency_ns = request->slow_latency_ns ?: api->host->topology.costs.slow_ns;
	advice.cache_bytes = request->cache_bytes ?: api->host->cache_bytes;
	if (request->slow_latency_ns && !(advice.slow_latency_ns > advice.fast_latency_ns &&
					  advice.slow_latency_ns <= LONGEST_LATENCY_NS)) {
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
			 "the slow tier's latency must be above the fast tier's %.0f ns, and up to "
			 "1 ms",
			 advice.fast_latency_ns);
		return;
	}
	if (subject.service->members.count)
		study(&subject, &advice);
	if (subject.service->members.count && !*advice.source) {
		rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION,
			 "no source measures the stall time of %s; see `tierctl doctor`",
			 subject.process ? arena_printf(&arena, "pid %u", advice.pid)
					 : "its processes");
		return;
	}
	if (subject.remembered_samples > 0 && subject.surveyed)
		add_points(&arena, &advice, &subject);
	add_caveats(&arena, &advice, &subject);
	rpc_reply(call, &advice.base);
}
RPC_METHOD("Analysis/Advise", tierd__v1__advise_request, advise);
