/* simulation.h - a process with a known hot set, sampled and placed by the real policy code. */
#pragma once

#include "policies/policy.h"

struct simulation {
	/* Set these; sizes are in pages. */
	uint64_t pages, hot_pages, grain, fast_limit;
	double cold_share;			/* of accesses, which go anywhere */
	unsigned samples_per_round, busy_cores; /* one core if zero */
	bool huge;
	uint64_t seed;

	struct heatmap *map;
	struct policy_instance policy;
	uint64_t *hot;
	uint64_t moved, split;
};

enum {
	SIMULATION_BASE = 1 << 24
};

/* Fills the fast tier from the start; the hot set lies in the second half. */
void simulation_start(struct simulation *simulation, const char *policy);
void simulation_choose_hot(struct simulation *simulation, uint64_t first, uint64_t span);
struct sample simulation_draw(struct simulation *simulation);
/* One round's samples; simulation_sample() also ends the round. */
void simulation_observe(struct simulation *simulation);
void simulation_sample(struct simulation *simulation);
/* Frees the proposals. */
void simulation_carry_out(struct simulation *simulation, struct proposals *proposals);
/* Rounds of a second. Returns the pages moved. */
uint64_t simulation_run(struct simulation *simulation, int rounds);
double simulation_fast_share(const struct simulation *simulation);
void simulation_end(struct simulation *simulation);
