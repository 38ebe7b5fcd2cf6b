#include "cli/replay/machine.h"

#include <math.h>

#include "policies/slowdown.h"

struct replay {
	const struct machine *machine;
	const struct trace *trace;
	const struct policy_instance *policy;
	struct heatmap *map;
	size_t next_sample, next_arrival;
	VEC(struct sample) seen; /* in this round */
	double compute_share;	 /* CPU time a second that is not stalled */
	uint64_t seed, promoted, demoted;
	struct score score;
	struct curve curve;
	struct audit audit;
};

struct score score_start(const struct trace *trace)
{
	double compute_ns = fmax(trace->busy_s * 1e9 - trace_stall_ns(trace), 0);
	struct score score = { .ideal_ns = { compute_ns / 2, compute_ns / 2 } };

	vec_each(timed, &trace->samples)
		score.ideal_ns[in_second_half(trace, timed->at_s)] += timed->sample.stall_ns;
	return score;
}

static void score_charge(struct score *score, const struct trace *trace, double at_s,
			 double lost_ns)
{
	score->lost_ns[in_second_half(trace, at_s)] += lost_ns;
}

struct outcome score_outcome(const struct score *score)
{
	return (struct outcome){
		.slowdown = (score->lost_ns[0] + score->lost_ns[1]) /
			    fmax(score->ideal_ns[0] + score->ideal_ns[1], 1),
		.settled_slowdown = score->lost_ns[1] / fmax(score->ideal_ns[1], 1),
	};
}

/* Pages that are new go to the fast tier while it has room. */
static void touch(struct heatmap *map, uint64_t page, uint64_t pages, uint64_t fast_pages)
{
	for (uint64_t end = page + pages; page < end;) {
		struct chunk *chunk = heatmap_chunk(map, page);
		uint64_t room = subtract_or_zero(fast_pages, map->pages[PLACE_FAST]);
		uint8_t states[CHUNK_PAGES];

		plane_load(&chunk->state, states);
		do {
			if (states[page % CHUNK_PAGES])
				continue;
			states[page % CHUNK_PAGES] = room ? PLACE_FAST : PLACE_SLOW;
			room -= room > 0;
		} while (++page < end && page % CHUNK_PAGES);
		heatmap_store_states(map, chunk, states);
	}
}

/* A page that the trace has not listed as resident arrives with its first sample. */
static enum place place_of(struct heatmap *map, const struct sample *sample, uint64_t fast_pages)
{
	uint64_t page = sample->address >> PAGE_SHIFT;

	if (!heatmap_state(map, page))
		heatmap_change_states(map, page, 1, 0,
				      map->pages[PLACE_FAST] < fast_pages ? PLACE_FAST
									  : PLACE_SLOW);
	return heatmap_state(map, page) & PLACE_MASK;
}

uint64_t machine_footprint(const struct trace *trace)
{
	struct heatmap *map = heatmap_new();

	vec_each(arrival, &trace->arrivals)
		touch(map, arrival->page, arrival->pages, 0);
	vec_each(timed, &trace->samples)
		place_of(map, &timed->sample, 0);

	uint64_t pages = map->pages[PLACE_SLOW];

	heatmap_free(map);
	return pages;
}

/* Uniform in [0, 1), and the same in every run. The constants are those of Knuth's MMIX. */
static double next_random(struct replay *replay)
{
	replay->seed = replay->seed * 6364136223846793005U + 1442695040888963407U;
	return (replay->seed >> 11) * 0x1p-53;
}

/*
 * What the trace's source would have reported under this placement. A timer would find a slow
 * page more often; rather than invent samples of it, some of the fast pages' are withheld.
 */
static void report_sample(struct replay *replay, struct sample sample, enum place place)
{
	const struct costs *costs = &replay->machine->costs;
	double draw = next_random(replay);

	if (replay->trace->by_time && place == PLACE_FAST && draw > costs->fast_ns / costs->slow_ns)
		return;
	if (replay->trace->by_time || place == PLACE_SLOW)
		sample.stall_ns *= costs->slow_ns / costs->fast_ns;
	if (sample.stall_ns > 0)
		vec_push(&replay->seen, sample);
}

static void admit_arrivals(struct replay *replay, double until_s)
{
	const struct trace *trace = replay->trace;

	for (; replay->next_arrival < trace->arrivals.count; replay->next_arrival++) {
		const struct arrival *arrival = &trace->arrivals.items[replay->next_arrival];

		if (arrival->at_s > until_s)
			break;
		touch(replay->map, arrival->page, arrival->pages, replay->machine->fast_pages);
	}
}

/* Returns the time stalled. */
static double run_program(struct replay *replay, double until_s)
{
	const struct trace *trace = replay->trace;
	double stall_ns = 0;

	replay->seen.count = 0;
	for (; replay->next_sample < trace->samples.count; replay->next_sample++) {
		const struct timed_sample *timed = &trace->samples.items[replay->next_sample];

		if (timed->at_s >= until_s)
			break;
		admit_arrivals(replay, timed->at_s);

		enum place place =
			place_of(replay->map, &timed->sample, replay->machine->fast_pages);
		double lost_ns = 0;

		if (place == PLACE_SLOW)
			lost_ns = timed->sample.stall_ns * slow_penalty(&replay->machine->costs);
		score_charge(&replay->score, trace, timed->at_s, lost_ns);
		stall_ns += timed->sample.stall_ns + lost_ns;
		report_sample(replay, timed->sample, place);
	}
	return stall_ns;
}

static uint64_t apply_moves(struct heatmap *map, move_list *moves, uint64_t max_pages,
			    enum place place)
{
	move_list_cut(moves, max_pages);
	vec_each(move, moves)
		heatmap_change_states(map, move->page, move->pages, PLACE_MASK, place);
	return move_list_pages(moves);
}

/* As the server's planner does, for a process that is alone. */
static void move_pages(struct replay *replay, double now_s)
{
	const struct machine *machine = replay->machine;
	struct heatmap *map = replay->map;
	struct proposals proposals = { 0 };
	struct budget budget = { .fast_limit = machine->fast_pages,
				 .moves = machine->moves_per_round,
				 .costs = machine->costs,
				 .curve = &replay->curve };

	if (machine->max_slowdown > 0 && !map->young) {
		struct price price = audit_price(&replay->audit, &replay->curve, &machine->costs);
		struct slowdown_cut cut =
			slowdown_cut(&replay->curve, &price, machine->max_slowdown);

		budget.fast_limit = budget.fast_reserve =
			MIN(slowdown_target(&replay->curve, &cut), machine->fast_pages);
	}
	replay->policy->policy->propose(replay->policy->state, map, &budget, &proposals);

	uint64_t demoted = apply_moves(map, &proposals.demote, budget.moves, PLACE_SLOW);
	uint64_t room = subtract_or_zero(budget.fast_limit, map->pages[PLACE_FAST]);
	uint64_t promoted =
		apply_moves(map, &proposals.promote, MIN(budget.moves - demoted, room), PLACE_FAST);

	replay->demoted += demoted;
	replay->promoted += promoted;
	score_charge(&replay->score, replay->trace, now_s,
		     (double)(demoted + promoted) * machine->costs.move_ns);
	proposals_free(&proposals);
}

/* The second that was simulated took longer, by what the slow tier cost. */
static void learn(struct replay *replay, double stall_ns)
{
	const struct policy *policy = replay->policy->policy;
	const struct costs *costs = &replay->machine->costs;

	heatmap_add_samples(replay->map, replay->seen.items, replay->seen.count);
	if (policy->observe)
		policy->observe(replay->policy->state, replay->map, replay->seen.items,
				replay->seen.count);
	heatmap_advance(replay->map, 1, replay->compute_share + stall_ns / 1e9);
	curve_build(&replay->curve, replay->map, costs);
	audit_observe(&replay->audit, replay->map, costs, replay->seen.items, replay->seen.count);
	audit_advance(&replay->audit, &replay->curve, 1);
}

struct outcome machine_run(const struct machine *machine, const struct trace *trace,
			   const struct policy_instance *policy)
{
	struct replay replay = {
		.machine = machine,
		.trace = trace,
		.policy = policy,
		.map = heatmap_new(),
		.compute_share =
			fmax(trace->busy_s - trace_stall_ns(trace) / 1e9, 0) / trace->seconds,
		.score = score_start(trace),
	};
	uint64_t rounds = MAX((uint64_t)ceil(trace->seconds), 1), late_rounds = rounds - rounds / 2;
	double fast_pages = 0;

	for (uint64_t round = 1; round <= rounds; round++) {
		double stall_ns = run_program(&replay, round < rounds ? (double)round : INFINITY);

		if (round > rounds / 2)
			fast_pages += (double)replay.map->pages[PLACE_FAST] / late_rounds;
		if (!policy || round == rounds)
			continue;
		learn(&replay, stall_ns);
		/* The server, too, lets the first round pass. */
		if (round > 1)
			move_pages(&replay, round);
	}

	struct outcome outcome = score_outcome(&replay.score);

	outcome.settled_fast_pages = fast_pages;
	outcome.promoted = replay.promoted;
	outcome.demoted = replay.demoted;
	heatmap_free(replay.map);
	vec_free(&replay.seen);
	return outcome;
}
