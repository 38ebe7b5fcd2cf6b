#include "tests/unit/support/unit.h"

#include "server/config/settings.h"
#include "server/host/swap.h"
#include "server/host/topology.h"

#define NODES "devices/system/node/"

static void add_node(const struct tree *tree, int id, int gib, const char *distances,
		     const char *latency)
{
	autofree char *meminfo = xasprintf("Node %d MemTotal: %d kB\nNode %d MemFree: %d kB\n", id,
					   gib << 20, id, gib << 19);

	tree_write(tree, meminfo, NODES "node%d/meminfo", id);
	tree_write(tree, distances, NODES "node%d/distance", id);
	if (latency)
		tree_write(tree, latency, NODES "node%d/access0/initiators/read_latency", id);
}

/* Two sockets, a third node with CPUs only, CXL beside each socket, and high-bandwidth memory. */
static struct tree two_sockets(void)
{
	struct tree tree = tree_new();

	tree_write(&tree, "0-2,8,40,200\n", NODES "online");
	tree_write(&tree, "0-2\n", NODES "has_cpu");
	tree_write(&tree, "0-1,8,40,200\n", NODES "has_memory");
	add_node(&tree, 0, 64, "10 21 22 14 24 13", "80");
	add_node(&tree, 1, 64, "21 10 12 24 14 23", "80");
	add_node(&tree, 2, 0, "22 12 10 25 15 24", NULL);
	add_node(&tree, 8, 256, "14 24 25 10 26 20", "240");
	add_node(&tree, 40, 256, "24 14 15 26 10 30", NULL);
	add_node(&tree, 200, 16, "13 23 24 20 30 10", "90");
	return tree;
}

static struct topology topology;

/* Returns each node's place as a letter. */
static const char *discover(const struct tree *tree, const char *key, const char *value)
{
	static char places[MAX_NODES + 1];
	struct config config;
	struct error error;

	settings_default(&config);
	assert_true(!key || settings_set(&config, "tiers", key, value, &error));
	topology_discover(&topology, (struct roots){ tree->dir, tree->dir }, &config.tiers);
	for (int i = 0; i <= topology.count; i++)
		places[i] = i < topology.count ? "-FS"[topology.nodes[i].place] : '\0';
	return places;
}

static int nearest(int from, enum place place, uint64_t pages)
{
	int position =
		topology_nearest(&topology, topology_find(&topology, from), place, NULL, pages);

	return position == NO_NODE ? NO_NODE : topology.nodes[position].id;
}

TEST(cxl_in_the_dram_tier_is_still_slow)
{
	struct tree tree = two_sockets();

	tree_write(&tree, "0-1,8,40,200", "devices/virtual/memory_tiering/memory_tier4/nodelist");
	assert_string_equal(discover(&tree, NULL, NULL), "FF-SSF");
	assert_between(topology.costs.slow_ns, 240, 240);
	assert_int_equal(nearest(0, PLACE_SLOW, 1), 8);
	assert_int_equal(nearest(1, PLACE_SLOW, 1), 40);
	assert_int_equal(nearest(2, PLACE_FAST, 1), 1);
	assert_int_equal(nearest(0, PLACE_SLOW, 200 * GIB / PAGE_BYTES), NO_NODE);
	tree_remove(&tree);
}

TEST(the_kernels_tiers_outrank_latency_and_the_operator_both)
{
	struct tree tree = two_sockets();

	tree_write(&tree, "0-1,8,40", "devices/virtual/memory_tiering/memory_tier4/nodelist");
	tree_write(&tree, "200", "devices/virtual/memory_tiering/memory_tier22/nodelist");
	assert_string_equal(discover(&tree, NULL, NULL), "FF-SSS");
	assert_string_equal(discover(&tree, "slow", "1,8"), "FS-S--");
	assert_string_equal(discover(&tree, "slow", "none"), "FF----");
	discover(&tree, "slow", "7");
	assert_contains(topology.warning, "node 7");
	tree_remove(&tree);
}

TEST(a_kernel_without_numa_has_one_node)
{
	struct tree tree = tree_new();

	tree_write(&tree, "MemTotal: 400000 kB\nMemFree: 40000 kB\nInactive(file): 8000 kB\n",
		   "meminfo");
	tree_write(&tree,
		   "Node 0, zone Normal\n  high 1000\n  managed 100000\n  protection: (0, 500)\n  "
		   "high:  9\n",
		   "zoneinfo");
	assert_string_equal(discover(&tree, NULL, NULL), "F");
	assert_int_equal(topology_room(&topology, PLACE_FAST), 10000 + 2000 / 2 - 1500 - 2000);
	tree_remove(&tree);
}

TEST(swap_is_judged_by_its_room_its_cost_and_pressure)
{
	struct tree tree = tree_new();
	struct swap_state swap;

	tree_write(&tree, "SwapCached: 1024 kB\nSwapTotal: 102400 kB\nSwapFree: 92160 kB\n",
		   "meminfo");
	tree_write(&tree, "Filename Type\n/dev/zram0  partition\n", "swaps");
	tree_write(&tree, " 10485760 2000000 3145728 0 0\n", "block/zram0/mm_stat");
	swap_read(&swap, (struct roots){ tree.dir, tree.dir });
	assert_between(swap_dram_share(&swap), 0.4, 0.4);
	assert_null(swap_obstacle(&swap));
	tree_write(&tree, "some avg10=25.00 avg60=0\n", "pressure/memory");
	swap_read(&swap, (struct roots){ tree.dir, tree.dir });
	assert_contains(swap_obstacle(&swap), "pressure");
	tree_remove(&tree);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(cxl_in_the_dram_tier_is_still_slow),
		cmocka_unit_test(the_kernels_tiers_outrank_latency_and_the_operator_both),
		cmocka_unit_test(a_kernel_without_numa_has_one_node),
		cmocka_unit_test(swap_is_judged_by_its_room_its_cost_and_pressure),
	};

	return cmocka_run_group_tests_name("topology", tests, NULL, NULL);
}
