/*
 * advise.c - the Advise method: the slowdown that a slow tier would cause, for each amount of DRAM.
 *
 * The heat maps rank the subject's pages by stall time. policies/forecast.h turns that curve into a
 * slowdown, by scaling the stalls of the pages that would not fit to the slow tier's latency.
 */
#include <inttypes.h>

#include "policies/forecast.h"
#include "server/analysis/subject.h"
#include "server/api/sentences.h"
#include "tierd/v1/analysis.pb-c.h"

enum {
	/* The reply has a point for each twentieth of the memory. */
	STEPS = 20,
	/* With fewer, not even the coarse shape of the curve is known. */
	MIN_SAMPLES = 100,
};

#define MAX_LATENCY_NS 1e6
/* Beyond this share of the time, the prediction is more assumption than evidence. */
#define MAX_UNEXPLAINED 0.7

struct evidence {
	struct curve curve;
	double samples; /* that the heat maps still weigh, since old ones fade */
	bool surveyed;
};

static void add_process(struct evidence *evidence, struct process *process,
			Tierd__V1__Advice *advice)
{
	struct space *space = &process_inspect(process)->space;

	space_fit(space);
	if (space->sampler)
		advice->source = (char *)space->sampler;
	advice->samples += space->map->total_samples;
	advice->observed_seconds = MAX(advice->observed_seconds, space->map->observed_s);
	evidence->samples += space->map->count / space->map->gain;
	evidence->surveyed |= space->survey.complete;
}

static void gather(struct evidence *evidence, const struct subject *subject,
		   Tierd__V1__Advice *advice)
{
	struct service *service = subject->service;
	struct process *process = subject->process;
	const struct costs *costs = &service->workloads->host->topology.costs;
	struct curve *curve = &evidence->curve;

	subject_each_process(member, subject) add_process(evidence, member, advice);
	if (process) {
		curve_build_whole(curve, process->space.map, costs);
		advice->pid = process->pid;
		advice->resident_bytes =
			process_bytes(process, PLACE_FAST) + process_bytes(process, PLACE_SLOW);
		return;
	}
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
		       const struct subject *subject, const struct evidence *evidence)
{
	static const double budgets[] = { 0.01, 0.03, 0.05, 0.10 };
	const struct costs *costs = &subject->service->workloads->host->topology.costs;
	uint64_t resident = advice->resident_bytes / PAGE_BYTES;
	double added_ns = advice->slow_latency_ns - costs->fast_ns;
	struct forecast_terms terms = { .scale = added_ns / (costs->slow_ns - costs->fast_ns),
					.penalty = added_ns / costs->fast_ns,
					.cache_pages = (double)advice->cache_bytes / PAGE_BYTES,
					.samples = evidence->samples };
	struct forecast forecast;

	forecast_init(&forecast, &evidence->curve, &subject->service->cost.audit, &terms);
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

/* What the request leaves at zero is this machine's. */
static bool require_machine(const struct host *host, struct rpc_call *call,
			    const Tierd__V1__AdviseRequest *request, Tierd__V1__Advice *advice)
{
	advice->fast_latency_ns = host->topology.costs.fast_ns;
	advice->slow_latency_ns = host->topology.costs.slow_ns;
	advice->cache_bytes = request->cache_bytes ?: host->cache_bytes;
	if (!request->slow_latency_ns)
		return true;
	advice->slow_latency_ns = request->slow_latency_ns;
	if (advice->slow_latency_ns > advice->fast_latency_ns &&
	    advice->slow_latency_ns <= MAX_LATENCY_NS)
		return true;
	return rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
			"the slow tier's latency must be above the fast tier's %.0f ns, and up to "
			"1 ms",
			advice->fast_latency_ns);
}

static void advise(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__AdviseRequest *request = message;
	Tierd__V1__Advice advice = TIERD__V1__ADVICE__INIT;
	autoarena struct arena arena = { 0 };
	struct evidence evidence = { 0 };
	struct subject subject;

	if (!require_subject(api, call, request->selector, &subject) ||
	    !require_machine(api->host, call, request, &advice))
		return;
	advice.name = arena_printf(&arena, "%s", subject_name(&subject).text);
	/* The processes of an assignment that was made a moment ago are yet to be found. */
	if (subject.service->members.count) {
		gather(&evidence, &subject, &advice);
		if (!*advice.source) {
			rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION,
				 "no source measures the stall time of %s; see `tierctl doctor`",
				 advice.name);
			return;
		}
	}
	if (evidence.samples > 0 && evidence.surveyed)
		add_points(&arena, &advice, &subject, &evidence);
	add_caveats(&arena, &advice, &subject);
	rpc_reply(call, &advice.base);
}
RPC_METHOD("Analysis/Advise", tierd__v1__advise_request, advise);
