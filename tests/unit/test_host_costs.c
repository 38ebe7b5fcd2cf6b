/* What the host's CPUs, disks and slow tier cost, from the kernel's figures. */
#include "tests/unit/support/unit.h"

#include <sys/mman.h>

#include "server/base/files.h"
#include "server/host/host.h"

static void add_readings(struct tier_load *load, double ratio, int count)
{
	while (count--)
		tier_load_add_reading(load, ratio);
}

TEST(the_slow_tiers_latency_follows_its_load)
{
	struct tier_load load = { 0 };

	add_readings(&load, 2, 10);
	add_readings(&load, 20, 2);
	assert_true(load.excess == 0);
	add_readings(&load, 3, 5);
	assert_between(load.excess, 0.45, 0.55);
	assert_false(load.saturated);
	add_readings(&load, 5, 3);
	assert_true(load.saturated);
	add_readings(&load, 3.5, 5);
	assert_true(load.saturated);
	add_readings(&load, 2.1, 3);
	assert_true(load.excess == 0 && !load.saturated);
}

TEST(a_busy_tier_raises_the_cost_of_a_miss)
{
	struct host host = { .topology.resting_slow_ns = 200 };

	add_readings(&host.slow_load, 2, 5);
	add_readings(&host.slow_load, 6, 3);
	host_follow_costs(&host, (struct costs_in_use){ 0 }, NULL);
	assert_between(host.topology.costs.slow_ns, 595, 605);
}

TEST(a_node_that_is_not_there_gives_no_reading)
{
	assert_true(node_miss_ns(NODE_IDS - 1) == 0);
}

TEST(the_server_displaces_others_only_on_a_busy_host)
{
	struct cpu_load load = { 0 };

	cpu_load_update(&load, "cpu  100 0 100 200 0 0 0 0 0 0\ncpu0 1 1 1 1", 4, 0);
	assert_true(load.displacement == 0);
	cpu_load_update(&load, "cpu  400 0 200 200 0 0 0 0 0 0\n", 4, 0);
	assert_between(load.displacement, 0.25, 0.25);
	cpu_load_update(&load, NULL, 4, 0);
	assert_between(load.displacement, 0.25, 0.25);
}

TEST(a_refault_from_disk_costs_what_its_reads_have_taken)
{
	char before[] = " 259 0 nvme0n1 10 0 80 1 0 0 0 0\n 252 0 zram0 5 0 40 0";
	char after[] =
		" 259 0 nvme0n1 110 7 3280 51 0 0 0 0\n 252 0 zram0 9005 0 72040 0\nnonsense";
	const struct swap_state disk = { .has_disk = true }, zram = { .has_zram = true };
	struct refault_cost cost = { 0 };
	struct estimate ns;

	assert_false(swap_refault_ns(&cost, &disk, &ns) || cache_refault_ns(&cost, &ns));
	assert_true(ns.value > 0);
	refault_cost_read_disks(&cost, before);
	refault_cost_read_disks(&cost, after);
	assert_true(swap_refault_ns(&cost, &disk, &ns));
	assert_int_equal(ns.value, 500000);
	assert_true(cache_refault_ns(&cost, &ns));
	assert_int_equal(ns.value, 125000);
	assert_false(swap_refault_ns(&cost, &zram, &ns));
	cost.fault_ns = 7000;
	assert_true(swap_refault_ns(&cost, &zram, &ns));
	assert_int_equal(ns.value, 7000);
}

/* A guest scenario runs this too, where it cannot be skipped. */
TEST(delay_accounting_shows_the_wait_for_swap)
{
	autoclose int proc = open_directory(AT_FDCWD, "/proc");
	struct delays delays = { 0 };
	uint64_t before = 0, after = 0;

	delays_follow(&delays, proc);
	if (!getenv("KERNEL_DIR") || !delays_read(&delays, getpid(), &before)) {
		print_message("this takes the guest, with swap and delay accounting\n");
		skip();
	}

	char *memory = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	memset(memory, 1, MIB);
	assert_int_equal(madvise(memory, MIB, MADV_PAGEOUT), 0);
	assert_null(memchr(memory, 0, MIB));
	assert_true(delays_read(&delays, getpid(), &after) && after > before);
	assert_false(delays_read(&delays, -1, &after));
	delays_close(&delays);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_slow_tiers_latency_follows_its_load),
		cmocka_unit_test(a_busy_tier_raises_the_cost_of_a_miss),
		cmocka_unit_test(a_node_that_is_not_there_gives_no_reading),
		cmocka_unit_test(the_server_displaces_others_only_on_a_busy_host),
		cmocka_unit_test(a_refault_from_disk_costs_what_its_reads_have_taken),
		cmocka_unit_test(delay_accounting_shows_the_wait_for_swap),
	};

	return cmocka_run_group_tests_name("host costs", tests, NULL, NULL);
}
