#include "server/sources/pmu/setup.h"

#include "common/names.h"
#include "common/text.h"
#include "server/base/files.h"

enum {
	LOAD_LATENCY = 0x01cd,
	MEM_LOADS_AUX = 0x8203,
	L3_MISSES = 0x20d1, /* on every large Intel core since Haswell */
	IBS_RAW_BYTES = 64,
	IBS_L3_MISS_ONLY = 1 << 16,
	IBS_COUNT_OPS = 1 << 19,
	IBS_PERIOD_STEP = 16,
	MIN_PEBS_PERIOD = 101,
	MIN_IBS_PERIOD = 1024,
	LONGEST_PERIOD = 1 << 26,
};

static bool is_event(const char *text)
{
	return event_parse(&(struct event){ 0 }, text);
}

static bool is_raw_event(const char *text)
{
	return event_parse_raw(&(struct event){ 0 }, text);
}

static bool is_mlp_source(const char *text)
{
	return names_match(text, "cha") || names_match(text, "core") || names_match(text, "off");
}

#define RAW_HINT "a number such as 0x20d1, or 0x1cd,0x80 with its config1"
#define EVENT_HINT "an event that libpfm4 knows on this machine, or " RAW_HINT

static const struct module_setting
	load_setting = { "pmu", "load-event", is_event, EVENT_HINT },
	miss_setting = { "pmu", "miss-event", is_event, EVENT_HINT },
	occupancy_setting = { "pmu", "core-occupancy-event", is_event, EVENT_HINT },
	active_setting = { "pmu", "core-active-event", is_event, EVENT_HINT },
	cha_occupancy_setting = { "pmu", "cha-occupancy-event", is_raw_event, RAW_HINT },
	cha_active_setting = { "pmu", "cha-active-event", is_raw_event, RAW_HINT },
	mlp_setting = { "pmu", "mlp", is_mlp_source, "cha, core or off" };
REGISTER_SETTING(load_setting);
REGISTER_SETTING(miss_setting);
REGISTER_SETTING(occupancy_setting);
REGISTER_SETTING(active_setting);
REGISTER_SETTING(cha_occupancy_setting);
REGISTER_SETTING(cha_active_setting);
REGISTER_SETTING(mlp_setting);

static bool configure(struct event *event, const struct config *config,
		      const struct module_setting *setting)
{
	const char *text = config_value(config, setting);

	return text && event_parse(event, text);
}

static void choose_cha_events(struct pmu_setup *setup, const struct cpu_model *model,
			      const struct config *config)
{
	struct event event;

	if (model && model->targets)
		memcpy(setup->targets, model->targets, sizeof(setup->targets));
	if (configure(&event, config, &cha_occupancy_setting)) {
		setup->targets[0].configs[OCCUPANCY] = event.config;
		setup->targets[0].config1 = event.config1;
		setup->targets[1] = (struct cha_target){ 0 };
	}
	if (configure(&event, config, &cha_active_setting))
		for (int i = 0; i < CHA_TARGETS; i++)
			setup->targets[i].configs[ACTIVE] = event.config;
}

static void choose_mlp_events(struct pmu_setup *setup, const struct cpu_model *model,
			      const struct config *config)
{
	const char *mlp = config_value(config, &mlp_setting) ?: "cha";

	if (names_match(mlp, "off"))
		return;
	for (int i = 0; model && model->queue && i < QUEUE_EVENTS; i++)
		setup->queue[i] = cpu_model_event(model, &model->queue[i]);
	configure(&setup->queue[OCCUPANCY], config, &occupancy_setting);
	configure(&setup->queue[ACTIVE], config, &active_setting);
	if (names_match(mlp, "cha"))
		choose_cha_events(setup, model, config);
}

static bool has_file(struct roots roots, const char *path)
{
	return !faccessat(roots.sys, path, F_OK, 0);
}

static const struct cpu_model *find_model(struct roots roots, bool intel)
{
	autofree char *cpuinfo = read_text(roots.proc, "cpuinfo");
	const struct cpu_model *model = cpu_model_find(cpuinfo);

	return model && model->intel == intel ? model : NULL;
}

bool pmu_setup_pebs(struct pmu_setup *setup, struct roots roots, const struct config *config,
		    struct error *error)
{
	/*
	 * A hybrid processor has cpu_core and cpu_atom instead of cpu. Raw events go to cpu_core.
	 */
	autofree char *performance_cores = read_text(roots.sys, PMU_DEVICES "/cpu_core/cpus");
	const char *aux_event = performance_cores ? PMU_DEVICES "/cpu_core/events/mem-loads-aux"
						  : PMU_DEVICES "/cpu/events/mem-loads-aux";

	*setup = (struct pmu_setup){ .min_period = MIN_PEBS_PERIOD };
	text_copy(setup->cpus, performance_cores ?: "");
	if (!configure(&setup->load, config, &load_setting) && !performance_cores &&
	    !has_file(roots, PMU_DEVICES "/cpu"))
		return fail(error, "this machine has no performance counters");

	const struct cpu_model *model = find_model(roots, true);

	if (!model && !setup->load.origin)
		return fail(error, "the processor is not a Xeon from Skylake-SP to Granite Rapids, "
				   "nor an Alder or Raptor Lake; "
				   "for another with PEBS, set load-event under [pmu]");
	if (!setup->load.origin)
		setup->load = cpu_model_event(model, &model->miss);
	setup->processor = model ? model->name : "this processor";
	setup->describes_loads =
		setup->load.type == PERF_TYPE_RAW && (setup->load.config & 0xffff) == LOAD_LATENCY;
	/* That event follows only some loads, hits among them, so its count is not of misses. */
	if (setup->describes_loads && model)
		setup->miss = cpu_model_event(model, &model->miss);
	else if (setup->describes_loads)
		setup->miss = (struct event){ EVENT_FROM_TABLE, PERF_TYPE_RAW, L3_MISSES, 0 };
	if (setup->describes_loads && has_file(roots, aux_event))
		setup->leader = (struct event){ EVENT_FROM_TABLE, PERF_TYPE_RAW, MEM_LOADS_AUX, 0 };
	configure(&setup->miss, config, &miss_setting);
	choose_mlp_events(setup, model, config);
	return true;
}

bool pmu_setup_ibs(struct pmu_setup *setup, struct roots roots, const struct config *config,
		   bool forced, struct error *error)
{
	uint64_t type;

	if (read_u64(&type, roots.sys, PMU_DEVICES "/ibs_op/type"))
		return fail(error, "this machine has no IBS");

	const struct cpu_model *model = find_model(roots, false);
	bool filters = has_file(roots, PMU_DEVICES "/ibs_op/format/l3missonly");

	if (!filters && !forced)
		return fail(error, "before Zen 4 few of its samples are misses, so it is used only "
				   "with ibs = on under [sources]");
	*setup = (struct pmu_setup){
		.processor = model ? model->name : "this processor",
		.load = { EVENT_FROM_TABLE, type, IBS_COUNT_OPS | (filters ? IBS_L3_MISS_ONLY : 0),
			  0 },
		.ibs = true,
		.describes_loads = true,
		.min_period = MIN_IBS_PERIOD,
	};
	if (model)
		setup->miss = cpu_model_event(model, &model->miss);
	configure(&setup->miss, config, &miss_setting);
	choose_mlp_events(setup, model, config);
	if (!setup->miss.origin)
		return fail(error,
			    "the processor is not one of Zen to Zen 5; set miss-event under [pmu]");
	return true;
}

/* An odd period does not fall into step with a loop over a power of two. IBS dithers its own. */
uint64_t pmu_period(const struct pmu_setup *setup, double wanted)
{
	uint64_t period = CLAMP(wanted, setup->min_period, LONGEST_PERIOD);

	return setup->ibs ? period - period % IBS_PERIOD_STEP : period | 1;
}

struct perf_event_attr pmu_sampling_attributes(const struct pmu_setup *setup, uint64_t period)
{
	return (struct perf_event_attr){
		.type = setup->load.type,
		.config = setup->load.config,
		.config1 = setup->load.config1,
		.sample_period = period,
		.sample_type =
			PERF_SAMPLE_ADDR | (setup->ibs ? PERF_SAMPLE_RAW : 0) |
			(setup->describes_loads ? PERF_SAMPLE_WEIGHT | PERF_SAMPLE_DATA_SRC : 0),
		.precise_ip = setup->load.type == PERF_TYPE_RAW ? 2 : 0,
		/* IBS refuses every exclusion. */
		.exclude_kernel = !setup->ibs,
		.exclude_hv = !setup->ibs,
	};
}

unsigned pmu_sample_bytes(const struct pmu_setup *setup)
{
	unsigned words = setup->describes_loads ? 3 : 1;

	return sizeof(struct perf_event_header) + words * sizeof(uint64_t) +
	       (setup->ibs ? IBS_RAW_BYTES : 0);
}
