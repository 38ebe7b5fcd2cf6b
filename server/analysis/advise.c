/* advise.c - predicted slowdown against the DRAM given. */
#include <math.h>

#include "common/arena.h"
#include "server/api/access.h"
#include "tierd/v1/analysis.pb-c.h"

enum {
	STEPS = 20,
	DEVIATIONS = 2
};

#define LONGEST_LATENCY_NS 1e6
/* Allowances for the model, not measured errors: see docs/analysis.md. */
#define COUNTER_ERROR 0.25
#define TIMER_LEAST_MEMORY_SHARE 0.5
#define TIMER_MAX_UNSEEN 2.0

struct forecast {
	const struct curve *curve;
	double scale;	   /* from this machine's slow tier to the one imagined */
	double per_sample; /* the slowdown that one remembered sample stands for */
	double low, high;  /* factors */
};

static struct forecast forecast_for(const struct process *process, const struct curve *curve,
				    double slow_ns)
{
	const struct costs *costs = &process->workloads->host->topology.costs;
	const struct heatmap *map = process->space.map;
	struct forecast forecast = {
		.curve = curve,
		.scale = (slow_ns - costs->fast_ns) / (costs->slow_ns - costs->fast_ns),
		.low = 1 - COUNTER_ERROR,
		.high = 1 + COUNTER_ERROR,
	};

	forecast.per_sample = forecast.scale * curve_slowdown_with(forecast.curve, 0) /
			      fmax(map->count / map->gain, 1);
	/* Time at a load may be spent in a cache, and time with no address may be a stall. */
	if (!strcmp(process->space.sampler, "timer")) {
		forecast.low = TIMER_LEAST_MEMORY_SHARE;
		forecast.high =
			CLAMP(map->busy_rate / fmax(map->stall_rate, 1), 1, TIMER_MAX_UNSEEN);
	}
	return forecast;
}

static Tierd__V1__AdvicePoint *predict(struct arena *arena, const struct forecast *forecast,
				       uint64_t pages, uint64_t resident)
{
	Tierd__V1__AdvicePoint *point =
		ARENA_NEW(arena, Tierd__V1__AdvicePoint, tierd__v1__advice_point);
	double slowdown = forecast->scale * curve_slowdown_with(forecast->curve, pages);
	double noise = DEVIATIONS * sqrt(slowdown * forecast->per_sample);
	/* Pages that drew no sample may yet deserve a few. */
	double unseen = pages < resident ? DEVIATIONS * DEVIATIONS * forecast->per_sample : 0;

	point->fast_bytes = pages * PAGE_BYTES;
	point->slowdown = slowdown;
	point->low = forecast->low * fmax(slowdown - noise, 0);
	point->high = forecast->high * (slowdown + noise + unseen);
	return point;
}

static void add_points(struct arena *arena, Tierd__V1__Advice *advice, struct process *process)
{
	static const double budgets[] = { 0.01, 0.03, 0.05, 0.10 };
	uint64_t resident = advice->resident_bytes / PAGE_BYTES;
	struct curve curve;

	curve_build_whole(&curve, process->space.map, &process->workloads->host->topology.costs);

	struct forecast forecast = forecast_for(process, &curve, advice->slow_latency_ns);

	for (uint64_t step = 0; step <= STEPS; step++)
		ARENA_APPEND(arena, advice, points,
			     predict(arena, &forecast, resident * step / STEPS, resident));
	for (size_t i = 0; i < ARRAY_SIZE(budgets); i++) {
		uint64_t pages = curve_pages_for(forecast.curve, budgets[i] / forecast.scale);

		ARENA_APPEND(arena, advice, budgets, predict(arena, &forecast, pages, resident));
	}
}

static void advise(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__AdviseRequest *request = message;
	struct process *process = require_inspectable(api, call, request->selector);
	Tierd__V1__Advice advice = TIERD__V1__ADVICE__INIT;
	autoarena struct arena arena = { 0 };

	if (!process)
		return;
	advice.fast_latency_ns = api->host->topology.costs.fast_ns;
	advice.slow_latency_ns = request->slow_latency_ns ?: api->host->topology.costs.slow_ns;
	if (request->slow_latency_ns && !(advice.slow_latency_ns > advice.fast_latency_ns &&
					  advice.slow_latency_ns <= LONGEST_LATENCY_NS)) {
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT,
			 "the slow tier's latency must be above the fast tier's %.0f ns, and up to "
			 "1 ms",
			 advice.fast_latency_ns);
		return;
	}
	if (!process->space.sampler) {
		rpc_fail(call, GRPC_STATUS_FAILED_PRECONDITION,
			 "no source measures the stall time of pid %d; see `tierctl doctor`",
			 process->pid);
		return;
	}
	space_fit(&process->space);
	advice.pid = process->pid;
	advice.resident_bytes =
		process_bytes(process, PLACE_FAST) + process_bytes(process, PLACE_SLOW);
	advice.source = (char *)process->space.sampler;
	advice.samples = process->space.map->total_samples;
	advice.observed_seconds = process->space.map->observed_s;
	if (process->space.map->count > 0 && process->space.survey.complete)
		add_points(&arena, &advice, process);
	rpc_reply(call, &advice.base);
}
RPC_METHOD("Analysis/Advise", tierd__v1__advise_request, advise);
