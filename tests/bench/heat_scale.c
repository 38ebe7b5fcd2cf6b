/* heat_scale - what the heat map and a planning round cost, on synthetic heat. Prints JSON. */
#include <malloc.h>

#include "common/clock.h"
#include "policies/reclaim.h"
#include "server/planner/share.h"
#include "tests/unit/support/simulation.h"

enum {
	ROUNDS = 40,
	TIMED_ROUNDS = 20,
	MOVES_PER_ROUND = 65536, /* the default migration rate */
	BATCH = 256,
	INGESTED = 1 << 24,
};

static double cpu_ms(void)
{
	return clock_ns(CLOCK_THREAD_CPUTIME_ID) / 1e6;
}

static size_t heap_bytes(void)
{
	return mallinfo2().uordblks + mallinfo2().hblkhd;
}

/* All that the loop's thread does for one process in a round. */
static void plan(struct simulation *simulation, struct proposals *proposals)
{
	struct heatmap *map = simulation->map;
	struct costs costs = DEFAULT_COSTS;
	struct curve curve;
	struct share_group group = { .max = simulation->fast_limit, .priority = 1, .weight = 1 };
	struct share_claim claim = { .curve = &curve, .target = UINT64_MAX };

	heatmap_advance(map, 1, simulation->busy_cores);
	curve_build(&curve, map, &costs);
	share_divide(&claim, 1, &group, 1, 0, &costs);
	simulation->policy.policy->propose(simulation->policy.state, map,
					   &(struct budget){ claim.limit, claim.reserve,
							     MOVES_PER_ROUND, costs, &curve,
							     false },
					   proposals);
	if (!proposals->demote.count)
		reclaim_demotions(map, 120, MOVES_PER_ROUND, &proposals->demote);
}

static double ingestion_rate(struct simulation *simulation)
{
	autofree struct sample *samples = xcalloc(INGESTED, sizeof(*samples));

	for (size_t i = 0; i < INGESTED; i++)
		samples[i] = simulation_draw(simulation);

	double start_ms = cpu_ms();

	for (size_t i = 0; i < INGESTED; i += BATCH)
		heatmap_add_samples(simulation->map, samples + i, BATCH);
	return INGESTED / (cpu_ms() - start_ms) * 1000;
}

int main(int argc, char **argv)
{
	if (argc != 3)
		return fputs("usage: heat_scale GIB HOT_PIECE_PAGES\n", stderr), 2;

	uint64_t pages = strtoull(argv[1], NULL, 10) << 18;
	struct simulation simulation = { .pages = pages,
					 .hot_pages = pages / 32,
					 .grain = strtoull(argv[2], NULL, 10),
					 .fast_limit = pages / 4,
					 .cold_share = 0.02,
					 .samples_per_round = 20000, /* the timer's most */
					 .busy_cores = 32,
					 .seed = 1 };
	size_t before = heap_bytes() + simulation.hot_pages * sizeof(*simulation.hot);
	double total_ms = 0, worst_ms = 0;

	simulation_start(&simulation, DEFAULT_POLICY);
	for (int round = 0; round < ROUNDS; round++) {
		struct proposals proposals = { 0 };

		simulation_observe(&simulation);

		double start_ms = cpu_ms();

		plan(&simulation, &proposals);

		double took_ms = cpu_ms() - start_ms;

		total_ms += round >= ROUNDS - TIMED_ROUNDS ? took_ms : 0;
		worst_ms = MAX(worst_ms, took_ms);
		simulation_carry_out(&simulation, &proposals);
	}
	printf("{\"round_ms\":%.2f,\"worst_ms\":%.2f,\"moved_pages\":%lu,\"bytes_per_page\":%.3f,",
	       total_ms / TIMED_ROUNDS, worst_ms, simulation.moved,
	       (double)(heap_bytes() - before) / pages);
	printf("\"samples_per_second\":%.0f,", ingestion_rate(&simulation));
	heatmap_advance(simulation.map, 1, simulation.busy_cores);
	printf("\"flooded_bytes_per_page\":%.3f}\n", (double)(heap_bytes() - before) / pages);
	simulation_end(&simulation);
	return 0;
}
