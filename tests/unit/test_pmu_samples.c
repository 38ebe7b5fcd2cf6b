/* From a ring's records to stall time. Live tests sample page faults, which need no PMU. */
#include "tests/unit/support/unit.h"

#include <poll.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "common/perf_sample.h"
#include "server/sources/pmu/probe.h"
#include "server/sources/pmu/trial.h"

#define LOCAL_RAM 0x11a68201042
#define L3_HIT 0x10668100842

enum {
	RING_WORDS = 32
};

static struct perf_event_mmap_page control;
static uint64_t ring_words[RING_WORDS];

static void put_record(uint32_t type, uint64_t first, uint64_t second)
{
	const uint64_t words[] = { type | UINT64_C(24) << 48, first, second };

	for (size_t i = 0; i < ARRAY_SIZE(words); i++, control.data_head += sizeof(*words))
		ring_words[control.data_head / sizeof(*words) % RING_WORDS] = words[i];
}

static void expect_next(const void *body, size_t size, void *context)
{
	uint64_t *next = context;

	assert_int_equal(size, 16);
	assert_memory_equal(body, ((uint64_t[]){ *next, ~*next }), size);
	++*next;
}

TEST(ring_wraps_and_counts_its_gaps)
{
	struct perf_ring ring = { .control = &control,
				  .data = (void *)ring_words,
				  .size = sizeof(ring_words) };
	uint64_t next = 0;

	for (uint64_t sample = 0; sample < RING_WORDS; sample++) {
		put_record(PERF_RECORD_SAMPLE, sample, ~sample);
		put_record(PERF_RECORD_LOST, 99, 3);
		put_record(PERF_RECORD_LOST_SAMPLES, 2, 99);
		put_record(PERF_RECORD_THROTTLE, 0, 0);
		put_record(1234, 0, 0);
		perf_ring_drain(&ring, expect_next, &next);
	}
	assert_int_equal(next, RING_WORDS);
	assert_int_equal(ring.lost, 5 * RING_WORDS);
	assert_int_equal(ring.throttled, RING_WORDS);

	put_record(PERF_RECORD_SAMPLE, 0, 0);
	control.data_head -= 8;
	perf_ring_drain(&ring, expect_next, &next);
	assert_int_equal(next, RING_WORDS);
	assert_int_equal(control.data_tail, control.data_head);
}

static void open_faults(struct probe *probe, uint64_t period, struct event leader)
{
	const struct event faults = { EVENT_FROM_CONFIGURATION, PERF_TYPE_SOFTWARE,
				      PERF_COUNT_SW_PAGE_FAULTS, 0 };
	int error =
		probe_open(probe,
			   &(struct pmu_setup){
				   .load = faults, .leader = leader, .queue = { faults, faults } },
			   0, period);

	if (error == -EACCES || error == -EPERM || error == -ENOSYS) {
		print_message("skipped: %s\n", perf_refusal(error));
		skip();
	}
	assert_int_equal(error, 0);
}

/* A sanitizer's shadow memory would add faults of its own. */
__attribute__((no_sanitize("thread"))) static void touch(volatile char *memory, size_t pages)
{
	for (size_t page = 0; page < pages; page++)
		(void)memory[page * PAGE_BYTES + 40];
}

static void fault_unread(size_t pages)
{
	char *memory =
		mmap(NULL, pages * PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	madvise(memory, pages * PAGE_BYTES, MADV_NOHUGEPAGE);
	touch(memory, pages);
	munmap(memory, pages * PAGE_BYTES);
}

/* Returns how many of the window's loads name those pages. */
static size_t fault_and_read(struct probe *probe, struct window *window, size_t pages)
{
	char *memory =
		mmap(NULL, pages * PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	size_t hits = 0;

	madvise(memory, pages * PAGE_BYTES, MADV_NOHUGEPAGE);
	touch(memory, pages);
	probe_read(probe, window);
	vec_each(load, &window->loads)
		hits += load->address - (uintptr_t)memory < pages * PAGE_BYTES &&
			load->address % PAGE_BYTES == 40;
	munmap(memory, pages * PAGE_BYTES);
	return hits;
}

TEST(live_ring_gives_every_address_as_it_wraps)
{
	struct window window = { 0 };
	struct probe probe;

	open_faults(&probe, 1, (struct event){ 0 });
	for (int pass = 0; pass < 10; pass++)
		assert_int_equal(fault_and_read(&probe, &window, 1500), 1500);
	assert_true(probe.ring.control->data_head > 3 * probe.ring.size);
	assert_between(window.mlp, 1, 1);
	probe_close(&probe);
	vec_free(&window.loads);
}

TEST(lost_samples_leave_the_misses_whole)
{
	struct window window = { 0 };
	struct probe probe;

	open_faults(&probe, 1, (struct event){ 0 });
	assert_in_range(fault_and_read(&probe, &window, 20000), 1000, 5000);
	assert_in_range(window.misses, 20000, 24000);
	fault_and_read(&probe, &window, 10);
	assert_in_range(probe.ring.lost, 15000, 20000);
	probe_close(&probe);
	vec_free(&window.loads);
}

/* No software event with addresses is ever throttled, so this one is stopped by hand. */
TEST(misses_are_counted_while_sampling_is_throttled)
{
	struct window window = { 0 };
	struct probe probe;

	open_faults(&probe, 1, (struct event){ 0 });
	fault_unread(10);
	assert_int_equal(ioctl(probe.ring.fd, PERF_EVENT_IOC_DISABLE, 0), 0);
	/* The new mapping may reuse the addresses of the ten pages that were sampled. */
	assert_in_range(fault_and_read(&probe, &window, 5000), 0, 10);
	assert_in_range(window.misses, 5000, 7000);
	probe_close(&probe);
	vec_free(&window.loads);
}

TEST(a_watermark_wakes_the_reader_after_each_window)
{
	struct probe probe;

	open_faults(&probe, 10, (struct event){ 0 });

	struct pollfd ring = { .fd = probe.ring.fd, .events = POLLIN };

	/* The kernel's condition for auto-reload and for many PEBS records to an interrupt. */
	assert_false(probe.attributes.freq ||
		     (probe.attributes.wakeup_events && !probe.attributes.watermark));
	fault_unread(300);
	assert_int_equal(poll(&ring, 1, 0), 0);
	fault_unread(900);
	assert_int_equal(poll(&ring, 1, 60000), 1);
	probe_close(&probe);
}

TEST(the_trial_runs_on_a_core_that_has_the_events)
{
	struct pmu_setup setup = { .min_period = 1 };
	struct probe probe;
	cpu_set_t before, after;

	open_faults(&probe, 1, (struct event){ 0 });
	setup.load = (struct event){ EVENT_FROM_CONFIGURATION, probe.attributes.type,
				     probe.attributes.config, 0 };
	probe_close(&probe);
	sched_getaffinity(0, sizeof(before), &before);
	for (int cpu = 0, tried = 0; cpu < CPU_SETSIZE && tried < 2; cpu++) {
		struct trial trial;

		if (!CPU_ISSET(cpu, &before))
			continue;
		snprintf(setup.cpus, sizeof(setup.cpus), "%d", cpu);
		assert_int_equal(trial_run(&trial, &setup, &(struct cha){ 0 }, -1), 0);
		assert_int_equal(trial.cpu, cpu);
		tried++;
	}
	sched_getaffinity(0, sizeof(after), &after);
	assert_true(CPU_EQUAL(&before, &after));
}

TEST(misses_are_not_read_from_the_group_leader)
{
	struct window window = { 0 };
	struct probe probe;

	open_faults(&probe, 10,
		    (struct event){ EVENT_FROM_TABLE, PERF_TYPE_SOFTWARE, PERF_COUNT_SW_DUMMY, 0 });
	/* A new member of a group starts when the thread is next scheduled in. */
	usleep(1000);
	fault_and_read(&probe, &window, 1000);
	assert_in_range(window.misses, 1000, 2000);
	probe_close(&probe);
	vec_free(&window.loads);
}

static bool advance_to(struct reading *last, struct reading now, double *increments)
{
	int ends[2];

	assert_int_equal(pipe(ends), 0);

	autoclose int out = ends[0], in = ends[1];

	assert_int_equal(write(in, &now, sizeof(now)), sizeof(now));
	return reading_advance(last, out, increments);
}

TEST(multiplexed_counts_are_scaled_by_each_window)
{
	struct reading last = { 0 };
	double increments[QUEUE_EVENTS];

	assert_true(advance_to(&last, (struct reading){ 2, 1000, 1000, { 500, 500 } }, increments));
	assert_true(
		advance_to(&last, (struct reading){ 2, 2000, 1250, { 1100, 600 } }, increments));
	assert_int_equal(increments[OCCUPANCY], 2400);
	assert_int_equal(queue_mlp(increments), 6);
	assert_false(
		advance_to(&last, (struct reading){ 2, 3000, 1250, { 1100, 600 } }, increments));
	assert_int_equal(queue_mlp(increments), 0);
}

TEST(window_shares_k_times_misses_over_mlp)
{
	const struct costs costs = DEFAULT_COSTS;
	struct heatmap *map = heatmap_new();
	struct load loads[] = {
		{ 0x1000, 0, 0 }, { 0x2000, 0, 0 }, { 0x1000, 900, 0 }, { 0x2000, 900, 10 }
	};
	struct window window = { .loads = { loads, 4, 4 }, .misses = 4000, .mlp = 2 };
	autovec sample_list samples = { 0 };

	heatmap_change_states(map, 1, 1, 0, PLACE_FAST);
	heatmap_change_states(map, 2, 1, 0, PLACE_SLOW);
	window_weigh(&window, map, &costs, 3, &samples);
	window.mlp = 0;
	window_weigh(&window, map, &costs, 3, &samples);
	assert_int_equal(samples.items[0].stall_ns, 90 * 1000 / 2);
	assert_int_equal(samples.items[1].stall_ns, 190 * 1000 / 2);
	assert_int_equal(samples.items[2].stall_ns, 300 * 1000 / 2);
	assert_int_equal(samples.items[3].stall_ns, 300 * 1000 / 10);
	assert_int_equal(samples.items[4].stall_ns, 90 * 1000);

	/* Counted cycles set the total, and the model only shares it out. */
	double total_ns = 0;

	samples.count = 0;
	window.waiting_cycles = 3e6;
	window_weigh(&window, map, &costs, 3, &samples);
	vec_each(sample, &samples)
		total_ns += sample->stall_ns;
	assert_between(total_ns / 1e6, 0.99, 1.01);
	assert_between(samples.items[1].stall_ns / samples.items[0].stall_ns, 2.1, 2.12);
	heatmap_free(map);
}

TEST(ibs_keeps_loads_from_memory_with_their_own_mlp)
{
	struct perf_event_attr event = pmu_sampling_attributes(
		&(struct pmu_setup){ .ibs = true, .describes_loads = true }, 16);
	struct {
		uint64_t address;
		uint32_t raw_size, capabilities;
		uint64_t control, ip, data, data2, data3, linear, physical;
		uint64_t weight, source;
	} record = { 0x7000, 60, .data3 = UINT64_C(700) << 32 | 9 << 26 | 0x3ffffff, .weight = 700,
		     .source = LOCAL_RAM };
	struct window window = { 0 };

	window_add(&window, &event, &record, sizeof(record));
	window_add(&window, &event, &record, sizeof(record) - 8);
	record.source = L3_HIT;
	window_add(&window, &event, &record, sizeof(record));
	record.source = LOCAL_RAM;
	record.address = 0xffff888000000000;
	window_add(&window, &event, &record, sizeof(record));
	assert_int_equal(window.samples, 4);
	assert_int_equal(window.loads.count, 1);
	assert_memory_equal(window.loads.items, (&(struct load){ 0x7000, 700, 9 }),
			    sizeof(struct load));
	vec_free(&window.loads);
}

TEST(branch_counters_are_not_taken_for_the_weight)
{
	const struct perf_event_attr event = {
		.sample_type = PERF_SAMPLE_BRANCH_STACK | PERF_SAMPLE_WEIGHT | PERF_SAMPLE_DATA_SRC,
		.branch_sample_type = 1 << 19,
	};
	const struct {
		uint64_t branches;
		struct perf_branch_entry entries[2];
		uint64_t counters[2], weight, source;
	} record = { 2, .counters = { 1, 3 }, .weight = 700, .source = LOCAL_RAM };
	struct perf_sample sample;

	assert_true(perf_sample_parse(&sample, &event, &record, sizeof(record)));
	assert_int_equal(sample.latency_cycles, 700);
	assert_int_equal(sample.data_source, LOCAL_RAM);
}

TEST(data_sources)
{
	const uint64_t load = PERF_MEM_S(OP, LOAD), hit = load | PERF_MEM_S(LVL, HIT);

	assert_int_equal(perf_load_source(LOCAL_RAM), LOAD_LOCAL_DRAM);
	assert_int_equal(
		perf_load_source(hit | PERF_MEM_S(LVLNUM, RAM) | PERF_MEM_S(REMOTE, REMOTE)),
		LOAD_REMOTE_DRAM);
	assert_int_equal(perf_load_source(hit | PERF_MEM_S(LVL, REM_RAM1)), LOAD_REMOTE_DRAM);
	assert_int_equal(perf_load_source(hit | PERF_MEM_S(LVL, REM_RAM1) | PERF_MEM_S(LVLNUM, L3)),
			 LOAD_REMOTE_DRAM);
	assert_int_equal(perf_load_source(hit | UINT64_C(9) << PERF_MEM_LVLNUM_SHIFT),
			 LOAD_EXPANDER);
	assert_int_equal(perf_load_source(PERF_MEM_S(OP, STORE) | PERF_MEM_S(LVLNUM, RAM)),
			 LOAD_NONE);
	assert_int_equal(perf_load_source(load | PERF_MEM_S(LVL, NA)), LOAD_UNKNOWN);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(ring_wraps_and_counts_its_gaps),
		cmocka_unit_test(live_ring_gives_every_address_as_it_wraps),
		cmocka_unit_test(lost_samples_leave_the_misses_whole),
		cmocka_unit_test(misses_are_counted_while_sampling_is_throttled),
		cmocka_unit_test(a_watermark_wakes_the_reader_after_each_window),
		cmocka_unit_test(the_trial_runs_on_a_core_that_has_the_events),
		cmocka_unit_test(misses_are_not_read_from_the_group_leader),
		cmocka_unit_test(multiplexed_counts_are_scaled_by_each_window),
		cmocka_unit_test(window_shares_k_times_misses_over_mlp),
		cmocka_unit_test(ibs_keeps_loads_from_memory_with_their_own_mlp),
		cmocka_unit_test(branch_counters_are_not_taken_for_the_weight),
		cmocka_unit_test(data_sources),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
