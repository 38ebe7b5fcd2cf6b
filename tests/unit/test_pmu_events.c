/* Which events are chosen on machines that are described by fixtures. None is opened. */
#include "tests/unit/support/unit.h"

#include "server/sources/pmu/cha.h"

#define INTEL(model, stepping) "GenuineIntel", 6, model, stepping
#define AMD(family, model) "AuthenticAMD", family, model, 1
#define SKYLAKE INTEL(0x55, 4)
#define SAPPHIRE INTEL(0x8f, 8)

static struct tree tree;
static struct pmu_setup setup;
static struct error error;

static int new_machine(void **state unused_parameter)
{
	tree = tree_new();
	tree_write(&tree, "4\n", PMU_DEVICES "/cpu/type");
	return 0;
}

static int remove_machine(void **state unused_parameter)
{
	tree_remove(&tree);
	return 0;
}

static const struct cpu_model *install(const char *vendor, int family, int model, int stepping)
{
	autofree char *text = xasprintf("processor\t: 0\nvendor_id\t: %s\ncpu family\t: %d\n"
					"model name\t: 99 cores\nmodel\t\t: %d\nstepping\t: %d\n",
					vendor, family, model, stepping);

	tree_write(&tree, text, "cpuinfo");
	return cpu_model_find(text);
}

enum choice {
	PEBS,
	IBS,
	FORCED_IBS
};

static bool choose(enum choice choice, const char *settings)
{
	autofree char *text = xasprintf("[pmu]\n%s", settings);
	struct roots roots = { tree.dir, tree.dir };
	struct config config;

	if (!config_parse(&config, "f", text, strlen(text), (struct class_lookup){ 0 }, &error))
		return false;

	bool chosen = choice == PEBS
			      ? pmu_setup_pebs(&setup, roots, &config, &error)
			      : pmu_setup_ibs(&setup, roots, &config, choice == FORCED_IBS, &error);

	config_free(&config);
	return chosen;
}

static void assert_agrees(const struct cpu_model *model, const struct named_event *named,
			  bool known)
{
	struct event event = cpu_model_event(model, named);

	assert_int_equal(event.config, named->config);
	assert_int_equal(event.type, PERF_TYPE_RAW);
	if (known)
		assert_int_equal(event.origin, EVENT_FROM_LIBPFM);
}

TEST(table_agrees_with_libpfm)
{
	static const struct {
		const char *vendor;
		int family, model, stepping;
		int known; /* to libpfm 4.13: 1 for the misses, 2 for the queue too */
		const char *name;
	} machines[] = {
		{ SKYLAKE, 2, "Skylake-SP" },
		{ INTEL(0x55, 7), 2, "Cascade Lake" },
		{ INTEL(0x6a, 6), 2, "Ice Lake-SP" },
		{ SAPPHIRE, 1, "Sapphire Rapids" },
		{ INTEL(0xcf, 2), 0, "Emerald Rapids" },
		{ INTEL(0xad, 1), 0, "Granite Rapids" },
		{ INTEL(0x97, 2), 0, "Alder Lake" },
		{ AMD(0x17, 0x31), 1, "Zen or Zen 2" },
		{ AMD(0x19, 0x01), 1, "Zen 3" },
		{ AMD(0x19, 0x21), 1, "Zen 3" },
		{ AMD(0x19, 0x11), 1, "Zen 4" },
		{ AMD(0x19, 0xa0), 1, "Zen 4" },
		{ AMD(0x1a, 0x02), 0, "Zen 5" },
	};

	for (__auto_type it = &machines[0]; it < machines + ARRAY_SIZE(machines); it++) {
		const struct cpu_model *model =
			install(it->vendor, it->family, it->model, it->stepping);

		assert_string_equal(model->name, it->name);
		assert_agrees(model, &model->miss, it->known >= 1);
		for (int i = 0; model->queue && i < QUEUE_EVENTS; i++)
			assert_agrees(model, &model->queue[i], it->known >= 2);
	}
}

TEST(pebs_samples_misses_precisely)
{
	install(INTEL(0xad, 1));
	assert_true(choose(PEBS, ""));

	struct perf_event_attr attributes =
		pmu_sampling_attributes(&setup, pmu_period(&setup, 4096));

	assert_int_equal(attributes.config, 0x20d1);
	assert_int_equal(attributes.precise_ip, 2);
	assert_int_equal(attributes.sample_type, PERF_SAMPLE_ADDR);
	assert_int_equal(attributes.sample_period, 4097);
	assert_true(attributes.exclude_kernel);
	assert_int_equal(setup.miss.origin, EVENT_NONE);
	assert_int_equal(setup.queue[ACTIVE].config, 0x01001020);
}

TEST(load_latency_needs_its_companions)
{
	install(SAPPHIRE);
	tree_write(&tree, "event=0x03,umask=0x82\n", PMU_DEVICES "/cpu/events/mem-loads-aux");
	assert_true(choose(PEBS,
			   "load-event = spr::MEM_TRANS_RETIRED:LOAD_LATENCY:ldlat=128:precise=2"));
	assert_int_equal(setup.load.config, 0x1cd);
	assert_int_equal(setup.load.config1, 128);
	assert_int_equal(setup.leader.config, 0x8203);
	assert_int_equal(setup.miss.config, 0x20d1);
	assert_true(pmu_sampling_attributes(&setup, 101).sample_type & PERF_SAMPLE_WEIGHT);
}

TEST(hybrid_processors_use_their_performance_cores)
{
	tree_remove(&tree);
	tree = tree_new();
	tree_write(&tree, "0-15\n", PMU_DEVICES "/cpu_core/cpus");
	tree_write(&tree, "16-23\n", PMU_DEVICES "/cpu_atom/cpus");
	tree_write(&tree, "event=0x03,umask=0x82\n", PMU_DEVICES "/cpu_core/events/mem-loads-aux");
	install(INTEL(0xb7, 1));
	assert_true(choose(PEBS, ""));
	assert_int_equal(setup.load.config, 0x20d1);
	assert_string_equal(setup.cpus, "0-15");

	install(INTEL(0xaa, 4));
	assert_false(choose(PEBS, ""));
	assert_contains(error.text, "set load-event");
	assert_true(choose(PEBS, "load-event = 0x1cd,0x80"));
	assert_int_equal(setup.leader.config, 0x8203);
	assert_int_equal(setup.miss.config, 0x20d1);
}

TEST(unknown_processors_need_configuring)
{
	assert_null(install(INTEL(0x3f, 2)));
	assert_false(choose(PEBS, ""));
	assert_contains(error.text, "set load-event");
	assert_true(choose(PEBS, "load-event = 0x1CD, 0x40\nmiss-event = 0x20d1"));
	assert_int_equal(setup.load.config1, 0x40);
	assert_int_equal(setup.miss.origin, EVENT_FROM_CONFIGURATION);
	assert_false(choose(PEBS, "load-event = NO_SUCH_EVENT"));
	assert_contains(error.text, "f:2: load-event must be");
	assert_false(choose(PEBS, "cha-active-event = 0x12z"));
}

TEST(mlp_can_be_narrowed)
{
	install(SAPPHIRE);
	assert_true(choose(PEBS, "mlp = core"));
	assert_true(setup.queue[OCCUPANCY].origin && !setup.targets[0].configs[OCCUPANCY]);
	assert_true(choose(PEBS, "mlp = off"));
	assert_false(setup.queue[OCCUPANCY].origin);
}

TEST(ibs_depends_on_its_miss_filter)
{
	install(AMD(0x19, 0x11));
	assert_false(choose(PEBS, ""));
	assert_false(choose(FORCED_IBS, ""));
	tree_write(&tree, "11\n", PMU_DEVICES "/ibs_op/type");
	assert_false(choose(IBS, ""));
	assert_contains(error.text, "ibs = on");
	assert_true(choose(FORCED_IBS, ""));
	assert_int_equal(setup.load.config, 1 << 19);
	tree_write(&tree, "config:16\n", PMU_DEVICES "/ibs_op/format/l3missonly");
	assert_true(choose(IBS, ""));

	struct perf_event_attr attributes =
		pmu_sampling_attributes(&setup, pmu_period(&setup, 5000));

	assert_int_equal(attributes.type, 11);
	assert_int_equal(attributes.config, 1 << 19 | 1 << 16);
	assert_int_equal(attributes.sample_period, 4992);
	assert_false(attributes.exclude_kernel || attributes.exclude_hv);
	assert_int_equal(setup.miss.config, 0xc843);
}

static cha_list discover(int count, const char *cpus, const char *umask)
{
	for (int number = 0; number < count; number++) {
		autofree char *type = xasprintf("%d\n", 20 + number);

		tree_write(&tree, type, PMU_DEVICES "/uncore_cha_%d/type", number);
		tree_write(&tree, cpus, PMU_DEVICES "/uncore_cha_%d/cpumask", number);
		tree_write(&tree, umask, PMU_DEVICES "/uncore_cha_%d/format/umask", number);
	}
	return cha_discover(tree.dir, setup.targets);
}

TEST(skylake_chas_watch_remote_reads)
{
	install(SKYLAKE);
	assert_true(choose(PEBS, ""));
	assert_int_equal(discover(0, "", "").count, 0);

	autovec cha_list units = discover(3, "0,28\n", "config:8-15\n");

	assert_int_equal(units.count, 6);
	assert_int_equal(units.items[5].cpu, 28);
	assert_int_equal(units.items[5].events[ACTIVE].type, 22);
	assert_int_equal(units.items[5].events[OCCUPANCY].config, 0x2136);
	assert_int_equal(units.items[5].events[OCCUPANCY].config1, UINT64_C(0x40431) << 32);
}

TEST(later_chas_take_turns_at_cxl_if_the_kernel_can)
{
	install(SAPPHIRE);
	assert_true(choose(PEBS, ""));

	autovec cha_list wide = discover(60, "0\n", "config:8-15,32-63\n");
	autovec cha_list narrow = discover(60, "0\n", "config:8-15,32-55\n");

	assert_int_equal(wide.count, 8);
	assert_int_equal(wide.items[0].events[OCCUPANCY].config, 0xc8177e00000136);
	assert_int_equal(wide.items[1].events[OCCUPANCY].config, 0x20c8168200000136);
	assert_int_equal(narrow.items[1].events[OCCUPANCY].config, 0xc8177e00000136);

	assert_true(choose(PEBS, "cha-occupancy-event = 0xc817fe00000136"));

	autovec cha_list chosen = cha_discover(tree.dir, setup.targets);

	assert_int_equal(chosen.items[1].events[OCCUPANCY].config, 0xc817fe00000136);
}

TEST(chas_are_reopened_when_cpus_change)
{
	/* No kernel has a PMU of this type, so each opening leaves a refusal. */
	struct cha cha = { 0 };

	install(SKYLAKE);
	assert_true(choose(PEBS, ""));
	tree_write(&tree, "2000000\n", PMU_DEVICES "/uncore_cha_0/type");
	tree_write(&tree, "0\n", PMU_DEVICES "/uncore_cha_0/cpumask");
	tree_write(&tree, "0-3\n", "devices/system/cpu/online");
	cha_refresh(&cha, tree.dir, setup.targets);
	assert_true(cha.refusal && !cha.units.count && !cha_mlp(&cha));
	cha.refusal = 0;
	cha_refresh(&cha, tree.dir, setup.targets);
	assert_false(cha.refusal);
	tree_write(&tree, "0-2\n", "devices/system/cpu/online");
	cha_refresh(&cha, tree.dir, setup.targets);
	assert_true(cha.refusal);
	cha_close(&cha);
}

#define ON_A_MACHINE(test) cmocka_unit_test_setup_teardown(test, new_machine, remove_machine)

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_A_MACHINE(table_agrees_with_libpfm),
		ON_A_MACHINE(pebs_samples_misses_precisely),
		ON_A_MACHINE(load_latency_needs_its_companions),
		ON_A_MACHINE(hybrid_processors_use_their_performance_cores),
		ON_A_MACHINE(unknown_processors_need_configuring),
		ON_A_MACHINE(mlp_can_be_narrowed),
		ON_A_MACHINE(ibs_depends_on_its_miss_filter),
		ON_A_MACHINE(skylake_chas_watch_remote_reads),
		ON_A_MACHINE(later_chas_take_turns_at_cxl_if_the_kernel_can),
		ON_A_MACHINE(chas_are_reopened_when_cpus_change),
	};

	/* libpfm4 then encodes for processors that this machine does not have. */
	setenv("LIBPFM_ENCODE_INACTIVE", "1", true);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
