/*
 * calibrate.c - `tierctl calibrate`: measures each node's latency here, in the client, by chasing
 * pointers through its memory, and hands the results to tierd to store.
 */
#include <numa.h>
#include <numaif.h>
#include <sys/mman.h>

#include "cli/json.h"
#include "cli/quantity.h"
#include "cli/table.h"
#include "common/arena.h"
#include "common/latency.h"
#include "tierd/v1/analysis.pb-c.h"

/* It must be well above the caches, or their hits lower the figure. More takes longer. */
#define DEFAULT_SIZE (512 * MIB)
#define MIN_SIZE MIB

struct calibration {
	struct arena arena;
	Tierd__V1__Calibration message;
	struct table table;
	json_t *nodes;
	uint64_t size; /* 0 to choose */
	double ghz;
};

/* Where a program that used this node's memory would run. */
static int nearest_node_with_cpus(int node)
{
	struct bitmask *cpus = numa_allocate_cpumask();
	int nearest = -1;

	for (int other = 0; other <= numa_max_node(); other++) {
		if (!numa_bitmask_isbitset(numa_nodes_ptr, other) ||
		    numa_node_to_cpus(other, cpus) || !numa_bitmask_weight(cpus))
			continue;
		if (nearest < 0 || numa_distance(other, node) < numa_distance(nearest, node))
			nearest = other;
	}
	numa_free_cpumask(cpus);
	return nearest;
}

static uint64_t choose_size(const struct calibration *calibration, int node, bool has_numa)
{
	long long free_bytes = (long long)sysconf(_SC_AVPHYS_PAGES) * sysconf(_SC_PAGESIZE);

	if (has_numa)
		numa_node_size64(node, &free_bytes);

	uint64_t max_size = MAX(free_bytes, 0) / 2;
	uint64_t size = calibration->size ?: MIN(DEFAULT_SIZE, max_size);

	if (size > max_size || size < MIN_SIZE)
		die("node %d has only %s free, and at most half of that is used for measuring",
		    node, format_size(2 * max_size).text);
	return size;
}

static void bind_to(void *memory, uint64_t size, int node)
{
	struct bitmask *nodes = numa_bitmask_setbit(numa_allocate_nodemask(), node);

	if (mbind(memory, size, MPOL_BIND, nodes->maskp, nodes->size + 1, 0))
		die("cannot take memory from node %d: %m", node);
	numa_free_nodemask(nodes);
	numa_run_on_node(nearest_node_with_cpus(node));
}

static double measure_node(const struct calibration *calibration, int node)
{
	/* With a single node there is nothing to choose, and a container may forbid choosing. */
	bool has_numa = numa_available() >= 0 && numa_max_node() > 0;
	uint64_t size = choose_size(calibration, node, has_numa);
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		die("cannot map %s: %m", format_size(size).text);
	if (has_numa)
		bind_to(memory, size, node);
	/* Otherwise the time of page walks would pass for the memory's. */
	madvise(memory, size, MADV_HUGEPAGE);
	chase_prepare(memory, size);

	double latency_ns = chase_latency_ns(memory);

	munmap(memory, size);
	return latency_ns;
}

static void add_node(struct calibration *calibration, int id, const char *tier)
{
	struct arena *arena = &calibration->arena;
	Tierd__V1__NodeLatency *node =
		ARENA_APPEND(arena, &calibration->message, nodes,
			     ARENA_NEW(arena, Tierd__V1__NodeLatency, tierd__v1__node_latency));

	node->node = id;
	node->latency_ns = measure_node(calibration, id);

	double cycles = node->latency_ns * calibration->ghz;

	if (calibration->nodes)
		json_array_append_new(calibration->nodes,
				      json_pack("{si ss sf sf}", "node", id, "tier", tier,
						"latency_ns", node->latency_ns, "k_cycles",
						cycles));
	else
		table_row(&calibration->table, "%d\t%s\t%.0f ns\t%.0f", id, tier, node->latency_ns,
			  cycles);
}

static void measure_tiers(struct invocation *invocation, struct calibration *calibration)
{
	Tierd__V1__GetStatusRequest message = TIERD__V1__GET_STATUS_REQUEST__INIT;

	message.page_size = 1;

	autoreply Tierd__V1__Status *status = request(
		invocation, "Tiering/GetStatus", &message.base, &tierd__v1__status__descriptor);

	calibration->ghz = measure_clock_ghz();
	for (size_t i = 0; i < status->n_tiers; i++)
		for (size_t j = 0; j < status->tiers[i]->n_nodes; j++)
			add_node(calibration, status->tiers[i]->nodes[j],
				 ENUM_WORD(tierd__v1__tier, status->tiers[i]->tier));
}

static int run(struct invocation *invocation)
{
	struct calibration calibration = {
		.message = TIERD__V1__CALIBRATION__INIT,
		.table.headings = ">NODE\tTIER\t>LATENCY\t>K (CYCLES)",
		.nodes = invocation->json ? json_array() : NULL,
		.size = flag_bytes(invocation, "size", 0),
	};
	bool clear = flag_value(invocation, "clear"), dry_run = flag_value(invocation, "dry-run");
	autoreply Tierd__V1__Calibration *stored = NULL;

	if (clear && dry_run)
		die_of_usage("give --clear or --dry-run, not both");
	if (calibration.size && calibration.size < MIN_SIZE)
		die_of_usage("--size must be at least 1M");
	if (!clear)
		measure_tiers(invocation, &calibration);
	table_print(&calibration.table);
	if (!dry_run)
		stored = request(invocation, "Analysis/SetCalibration", &calibration.message.base,
				 &tierd__v1__calibration__descriptor);
	if (invocation->json)
		json_print(json_pack("{so sb}", "nodes", calibration.nodes, "stored", !dry_run));
	else if (stored)
		printf("%s tierd now takes the fast tier for %.0f ns and a slow one for %.0f ns.\n",
		       clear ? "Cleared." : "\nStored.", stored->fast_latency_ns,
		       stored->slow_latency_ns);
	arena_free(&calibration.arena);
	return EXIT_SUCCESS;
}

static const struct command calibrate = {
	.name = "calibrate",
	.arguments = "",
	.summary = "measure each tier's latency, and store it",
	.help = "Chases pointers through each node's memory, and stores the time of one load as\n"
		"that tier's latency (K): the stall that a miss causes when no other overlaps it.\n"
		"Run it on a quiet machine.\n"
		"\nExample:\n"
		"  tierctl calibrate\n",
	.order = 43,
	.flags = { { "size", "SIZE", "to use on each node, well above the caches; default: 512M" },
		   { "dry-run", NULL, "measure, but store nothing" },
		   { "clear", NULL, "forget the stored latencies" } },
	.run = run,
};
REGISTER_COMMAND(calibrate);
