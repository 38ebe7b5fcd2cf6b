/* diagnose_pmu.c - `tierctl doctor` tries the hardware's events, and says what they counted. */
#include <inttypes.h>

#include "common/clock.h"
#include "server/api/diagnose.h"
#include "server/host/perf_ring.h"
#include "server/sources/pmu/pmu.h"

/* Anyone may ask, and a trial holds the server up, so its result is reused for this long. */
enum {
	TRIAL_CACHE_MS = 5000
};

/*
 * Working counters show this much more parallelism in independent loads than in a pointer chase.
 * Higher catches more wrong events, and raises more false alarms.
 */
#define MIN_MLP_RATIO 1.5

static void examine_events(struct diagnosis *diagnosis)
{
	const struct pmu_setup *setup = &pmu.setup;
	const struct event *miss = setup->miss.origin ? &setup->miss : &setup->load;
	const struct cha_target *first = &setup->targets[0], *second = &setup->targets[1];

	diagnosis_add(diagnosis, "pmu events", VERDICT_OK, "",
		      "load %#" PRIx64 ",%#" PRIx64 "; miss %#" PRIx64 "; core %#" PRIx64
		      " over %#" PRIx64 "; CHA %#" PRIx64 " over %#" PRIx64 ", and %#" PRIx64
		      " over %#" PRIx64 "; tried on CPU %d",
		      setup->load.config, setup->load.config1, miss->config,
		      setup->queue[OCCUPANCY].config, setup->queue[ACTIVE].config,
		      first->configs[OCCUPANCY], first->configs[ACTIVE], second->configs[OCCUPANCY],
		      second->configs[ACTIVE], pmu.trial.cpu);
	if (*setup->cpus)
		diagnosis_add(diagnosis, "pmu cores", VERDICT_NOTE, "",
			      "only CPUs %s, the performance cores, are sampled", setup->cpus);
}

static void examine_samples(struct diagnosis *diagnosis, const struct trial *trial)
{
	bool plausible =
		trial->misses > trial->loads_made / 2.0 && trial->misses < trial->loads_made * 2.0;

	diagnosis_add(diagnosis, "pmu samples", VERDICT_OK, "",
		      "%" PRIu64 " of %" PRIu64
		      " named the memory being read; since the start %" PRIu64
		      " were lost and the kernel throttled %" PRIu64 " times",
		      trial->hits, trial->samples, pmu.lost + trial->lost,
		      pmu.throttled + trial->throttled);
	diagnosis_add(diagnosis, "pmu misses", plausible ? VERDICT_OK : VERDICT_WARNING,
		      plausible ? "" : "check load-event and miss-event under [pmu]",
		      "%.0f counted for %" PRIu64 " loads from memory", trial->misses,
		      trial->loads_made);
}

static void examine_core(struct diagnosis *diagnosis, const struct trial *trial)
{
	bool differs = trial->chase.core_mlp > 0 &&
		       trial->gather.core_mlp > MIN_MLP_RATIO * trial->chase.core_mlp;

	if (!pmu.setup.queue[OCCUPANCY].origin || !pmu.setup.queue[ACTIVE].origin)
		diagnosis_add(diagnosis, "core mlp", VERDICT_NOTE, "", "not counted%s",
			      pmu.setup.ibs ? ": each IBS sample has its own" : "");
	else if (trial->queue_refusal)
		diagnosis_add(diagnosis, "core mlp", VERDICT_WARNING, "", "%s",
			      perf_refusal(trial->queue_refusal));
	else
		diagnosis_add(diagnosis, "core mlp", differs ? VERDICT_OK : VERDICT_WARNING,
			      differs ? ""
				      : "expected about 1, then several; check the core events "
					"under [pmu]",
			      "%.1f in a pointer chase, %.1f in independent loads",
			      trial->chase.core_mlp, trial->gather.core_mlp);
}

static void examine_cha(struct diagnosis *diagnosis, const struct trial *trial)
{
	bool counted = queue_mlp(trial->chase.cha) > 0;

	if (!pmu.cha.units.count)
		diagnosis_add(diagnosis, "cha mlp", VERDICT_NOTE, "", "%s",
			      pmu.cha.refusal ? perf_refusal(pmu.cha.refusal)
					      : "the kernel offers no CHA counters");
	else
		diagnosis_add(diagnosis, "cha mlp", counted ? VERDICT_OK : VERDICT_WARNING,
			      counted ? ""
				      : "they do not see this slow tier; set cha-occupancy-event "
					"under [pmu]",
			      "%.1f in a pointer chase, %.1f in independent loads, from %.0f "
			      "active cycles of %zu CHAs",
			      queue_mlp(trial->chase.cha), queue_mlp(trial->gather.cha),
			      trial->chase.cha[ACTIVE] + trial->gather.cha[ACTIVE],
			      pmu.cha.units.count);
}

static void examine(struct api *api, struct diagnosis *diagnosis)
{
	static struct error detail;
	static bool failed;

	if (!pmu.name)
		return;
	if (monotonic_ms() - pmu.trial_ms >= TRIAL_CACHE_MS)
		failed = !pmu_prove(&api->sources->context, &detail);
	examine_events(diagnosis);
	if (failed) {
		diagnosis_add(diagnosis, "pmu samples", VERDICT_WARNING,
			      "another program may hold the counters", "%s", detail.text);
		return;
	}
	examine_samples(diagnosis, &pmu.trial);
	examine_core(diagnosis, &pmu.trial);
	if (host_has_slow_tier(api->host) && pmu.setup.targets[0].configs[OCCUPANCY])
		examine_cha(diagnosis, &pmu.trial);
}

static const struct examiner pmu_examiner = { examine };
REGISTER_EXAMINER(pmu_examiner);
