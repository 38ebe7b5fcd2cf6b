/* pmu.c - starting and stopping `pebs` and `ibs`, which differ only in their events. */
#include "server/sources/pmu/pmu.h"

#include <inttypes.h>

#include "common/clock.h"
#include "common/latency.h"
#include "server/host/perf_ring.h"

struct pmu pmu;

static void watch_slow_tier(const struct source_context *context)
{
	if (host_has_slow_tier(context->host))
		cha_refresh(&pmu.cha, context->host->roots.sys, pmu.setup.targets);
	else
		cha_close(&pmu.cha);
}

static int any_slow_node(const struct topology *topology)
{
	topology_each(node, topology)
		if (node->place == PLACE_SLOW)
			return node->id;
	return -1;
}

bool pmu_prove(const struct source_context *context, struct error *detail)
{
	static const char *const origins[] = { [EVENT_FROM_TABLE] = "tierd's table",
					       [EVENT_FROM_LIBPFM] = "libpfm4",
					       [EVENT_FROM_CONFIGURATION] = "the configuration" };
	const struct event *load = &pmu.setup.load;

	watch_slow_tier(context);

	int error = trial_run(&pmu.trial, &pmu.setup, &pmu.cha,
			      any_slow_node(&context->host->topology));

	pmu.trial_ms = monotonic_ms();
	if (error == -EINVAL && pmu.setup.ibs)
		return fail(detail, "the kernel refuses it; IBS follows a thread from Linux 6.2");
	if (error)
		return fail(detail, "event %#" PRIx64 ": %s", load->config, perf_refusal(error));
	if (!pmu.trial.hits)
		return fail(detail,
			    "event %#" PRIx64 " opens, but none of its %" PRIu64
			    " samples named the memory that tierd itself was reading",
			    load->config, pmu.trial.samples);
	return source_ready(detail, "event %#" PRIx64 " on %s, from %s", load->config,
			    pmu.setup.processor, origins[load->origin]);
}

static void stop(void)
{
	cha_close(&pmu.cha);
	pmu = (struct pmu){ 0 };
}

static bool start(const struct source_context *context, const char *name,
		  const struct pmu_setup *setup, struct error *detail)
{
	if (pmu.name)
		return fail(detail, "%s is in use", pmu.name);
	pmu = (struct pmu){ .name = name, .setup = *setup, .ghz = measure_clock_ghz() };
	if (pmu_prove(context, detail))
		return true;
	stop();
	return false;
}

static bool start_pebs(const struct source_context *context, struct error *detail)
{
	struct pmu_setup setup;

	return pmu_setup_pebs(&setup, context->host->roots, context->config, detail) &&
	       start(context, "pebs", &setup, detail);
}

static const struct source ibs_source;

static bool start_ibs(const struct source_context *context, struct error *detail)
{
	bool forced = config_switch(context->config, &ibs_source.enabled, false);
	struct pmu_setup setup;

	return pmu_setup_ibs(&setup, context->host->roots, context->config, forced, detail) &&
	       start(context, "ibs", &setup, detail);
}

#define PMU_SOURCE(name, rank, start_function)                                                  \
	{                                                                                       \
		.enabled = { "sources", name, is_switch, "on or off" }, .role = SOURCE_SAMPLER, \
		.knows = "stall time", .preference = (rank), .start = (start_function),         \
		.stop = stop, .end_round = watch_slow_tier, .attach = pmu_attach,               \
		.detach = pmu_detach, .poll = pmu_poll,                                         \
	}

static const struct source pebs_source = PMU_SOURCE("pebs", 30, start_pebs);
static const struct source ibs_source = PMU_SOURCE("ibs", 20, start_ibs);
REGISTER_SOURCE(pebs_source);
REGISTER_SOURCE(ibs_source);
