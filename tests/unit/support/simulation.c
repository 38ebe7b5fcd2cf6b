#include "tests/unit/support/simulation.h"

static uint64_t random_below(struct simulation *simulation, uint64_t bound)
{
	simulation->seed = simulation->seed * 6364136223846793005U + 1442695040888963407U;
	return (simulation->seed >> 32) * bound >> 32;
}

void simulation_choose_hot(struct simulation *simulation, uint64_t first, uint64_t span)
{
	uint64_t pieces = span / simulation->grain,
		 wanted = simulation->hot_pages / simulation->grain;
	uint64_t *next = simulation->hot;

	for (uint64_t piece = 0; piece < pieces; piece++) {
		if (random_below(simulation, pieces - piece) >= wanted)
			continue;
		wanted--;
		for (uint64_t i = 0; i < simulation->grain; i++)
			*next++ = SIMULATION_BASE + first + piece * simulation->grain + i;
	}
}

void simulation_start(struct simulation *simulation, const char *policy)
{
	char error[200];

	if (!policy_start(&simulation->policy, policy, error, sizeof(error)))
		abort();
	simulation->busy_cores = simulation->busy_cores ?: 1;
	simulation->map = heatmap_new();
	simulation->hot = xcalloc(simulation->hot_pages, sizeof(*simulation->hot));
	heatmap_change_states(simulation->map, SIMULATION_BASE, simulation->pages, 0, PLACE_SLOW);
	heatmap_change_states(simulation->map, SIMULATION_BASE, simulation->fast_limit, PLACE_MASK,
			      PLACE_FAST);
	heatmap_each_chunk(simulation->map, chunk, first)
		chunk->huge = simulation->huge;
	simulation_choose_hot(simulation, simulation->pages / 2, simulation->pages / 2);
}

struct sample simulation_draw(struct simulation *simulation)
{
	bool cold = random_below(simulation, 1000000) < simulation->cold_share * 1000000;
	uint64_t page = cold ? SIMULATION_BASE + random_below(simulation, simulation->pages)
			     : simulation->hot[random_below(simulation, simulation->hot_pages)];

	return (struct sample){ page << PAGE_SHIFT,
				1e9F * simulation->busy_cores / simulation->samples_per_round };
}

void simulation_observe(struct simulation *simulation)
{
	const struct policy *policy = simulation->policy.policy;

	for (unsigned i = 0; i < simulation->samples_per_round; i++) {
		struct sample sample = simulation_draw(simulation);

		heatmap_add_samples(simulation->map, &sample, 1);
		if (policy->observe)
			policy->observe(simulation->policy.state, simulation->map, &sample, 1);
	}
}

void simulation_sample(struct simulation *simulation)
{
	simulation_observe(simulation);
	heatmap_advance(simulation->map, 1, simulation->busy_cores);
}

static void move_to(struct simulation *simulation, const move_list *moves, enum place place)
{
	vec_each(move, moves)
		heatmap_change_states(simulation->map, move->page, move->pages, PLACE_MASK, place);
	simulation->moved += move_list_pages(moves);
}

void simulation_carry_out(struct simulation *simulation, struct proposals *proposals)
{
	move_to(simulation, &proposals->demote, PLACE_SLOW);
	move_to(simulation, &proposals->promote, PLACE_FAST);
	vec_each(move, &proposals->split)
		heatmap_chunk(simulation->map, move->page)->huge = false;
	simulation->split += proposals->split.count;
	proposals_free(proposals);
}

uint64_t simulation_run(struct simulation *simulation, int rounds)
{
	uint64_t before = simulation->moved;
	struct curve curve;
	struct budget budget = { .fast_limit = simulation->fast_limit,
				 .moves = 32768,
				 .costs = DEFAULT_COSTS,
				 .curve = &curve };

	for (int round = 0; round < rounds; round++) {
		struct proposals proposals = { 0 };

		simulation_sample(simulation);
		curve_build(&curve, simulation->map, &budget.costs);
		simulation->policy.policy->propose(simulation->policy.state, simulation->map,
						   &budget, &proposals);
		simulation_carry_out(simulation, &proposals);
	}
	return simulation->moved - before;
}

double simulation_fast_share(const struct simulation *simulation)
{
	double hot_fast = 0;

	for (uint64_t i = 0; i < simulation->hot_pages; i++)
		hot_fast += (heatmap_state(simulation->map, simulation->hot[i]) & PLACE_MASK) ==
			    PLACE_FAST;
	return (1 - simulation->cold_share) * hot_fast / simulation->hot_pages +
	       simulation->cold_share * simulation->map->pages[PLACE_FAST] / simulation->pages;
}

void simulation_end(struct simulation *simulation)
{
	policy_stop(&simulation->policy);
	heatmap_free(simulation->map);
	free(simulation->hot);
}
