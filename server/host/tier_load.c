#include "server/host/tier_load.h"

#include <emmintrin.h>
#include <numaif.h>
#include <sys/mman.h>

#include "common/clock.h"
#include "common/latency.h"
#include "common/sort.h"

enum {
	TRIAL_PAGES = 32,
	STEPS = 128, /* a power of two */
	STEP_BYTES = TRIAL_PAGES * PAGE_BYTES / STEPS,
	PASSES = 3,
	/* More often notices load sooner, for more CPU time. */
	EVERY_MS = 1500,
};

/* Less than this is noise. */
#define NOTABLE_EXCESS 0.25
/*
 * Latency is flat until a link is nearly full, and then climbs steeply. The tier is saturated from
 * the first excess until it falls below the second, so the state does not flap.
 */
#define SATURATED_EXCESS 1.0
#define RELIEVED_EXCESS 0.5
/*
 * The ratio at rest grows by this factor at each reading, so a low outlier is forgotten within a
 * day.
 */
#define FORGETTING 1.00001

static double time_pass(char *memory)
{
	for (size_t step = 0; step < STEPS; step++)
		_mm_clflush(memory + step * STEP_BYTES);
	_mm_mfence();

	int64_t start_ns = monotonic_ns();

	chase(memory, STEPS);
	return (double)(monotonic_ns() - start_ns) / STEPS;
}

static bool lies_on(char *memory, int node)
{
	for (size_t page = 0; page < TRIAL_PAGES; page += TRIAL_PAGES - 1) {
		int found = -1;

		if (get_mempolicy(&found, NULL, 0, memory + page * PAGE_BYTES,
				  MPOL_F_NODE | MPOL_F_ADDR) ||
		    found != node)
			return false;
	}
	return true;
}

double node_miss_ns(int node)
{
	enum {
		WORD_BITS = 8 * sizeof(unsigned long)
	};
	size_t size = TRIAL_PAGES * PAGE_BYTES;
	char *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	unsigned long nodes[NODE_IDS / WORD_BITS] = { 0 };
	double times_ns[PASSES] = { 0 };

	if (memory == MAP_FAILED)
		return 0;
	/*
	 * Prefer the node rather than bind to it: being bound to a full node gets a process killed.
	 */
	nodes[node / WORD_BITS] = 1UL << node % WORD_BITS;
	mbind(memory, size, MPOL_PREFERRED, nodes, NODE_IDS + 1, 0);
	/* One cycle through all the steps, in an order that no prefetcher follows. */
	for (size_t step = 0; step < STEPS; step++)
		*(char **)(memory + step * STEP_BYTES) =
			memory + (step * 45 + 71) % STEPS * STEP_BYTES;
	for (int pass = lies_on(memory, node) ? 0 : PASSES; pass < PASSES; pass++)
		times_ns[pass] = time_pass(memory);
	munmap(memory, size);
	return median(times_ns, PASSES);
}

void tier_load_add_reading(struct tier_load *load, double ratio)
{
	double sorted[LOAD_READINGS];

	load->ratios[load->readings++ % LOAD_READINGS] = ratio;
	if (load->readings < LOAD_READINGS)
		return;
	memcpy(sorted, load->ratios, sizeof(sorted));
	ratio = median(sorted, LOAD_READINGS);

	double earlier_rest = load->rest_ratio > 0 ? load->rest_ratio * FORGETTING : ratio;

	/* A slow tier that seems faster than DRAM shows only that DRAM was busy. */
	load->rest_ratio = MAX(MIN(earlier_rest, ratio), 1);

	double excess = ratio / load->rest_ratio - 1;

	load->excess = excess >= NOTABLE_EXCESS ? excess : 0;
	load->saturated = excess >= (load->saturated ? RELIEVED_EXCESS : SATURATED_EXCESS);
}

void tier_load_forget(struct tier_load *load)
{
	load->readings = 0;
	load->rest_ratio = load->excess = 0;
	load->saturated = false;
}

static void compare_nodes(struct job *job)
{
	struct tier_load *load = container_of(job, struct tier_load, job);
	double fast_ns = node_miss_ns(load->fast_node);

	load->ratio = fast_ns > 0 ? node_miss_ns(load->slow_node) / fast_ns : 0;
}

static void adopt_reading(struct job *job)
{
	struct tier_load *load = container_of(job, struct tier_load, job);

	load->busy = false;
	if (load->ratio > 0)
		tier_load_add_reading(load, load->ratio);
}

/* Always the same one, so that readings can be compared. */
static int first_node(const struct topology *topology, enum place place)
{
	topology_each(node, topology)
		if (node->place == place)
			return node->id;
	return 0;
}

void tier_load_follow(struct tier_load *load, const struct topology *topology,
		      struct work_queue *queue)
{
	if (load->busy || monotonic_ms() < load->due_ms)
		return;
	load->busy = true;
	load->due_ms = monotonic_ms() + EVERY_MS;
	load->fast_node = first_node(topology, PLACE_FAST);
	load->slow_node = first_node(topology, PLACE_SLOW);
	load->job = (struct job){ .work = compare_nodes, .done = adopt_reading };
	work_queue_submit(queue, &load->job);
}
