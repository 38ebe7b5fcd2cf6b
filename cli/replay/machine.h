/*
 * machine.h - a trace run on a simulated machine with two tiers. Sizes are in pages.
 *
 * The trace says how long the program would stall on each address with everything in DRAM. A sample
 * on a page that is in the slow tier costs that stall again, times the tiers' relative difference
 * in latency. Once a simulated second, the server's own heat map takes the samples, and the policy
 * proposes moves. The policy never sees a sample before it has been scored.
 */
#pragma once

#include "cli/replay/trace.h"
#include "policies/policy.h"

struct machine {
	struct costs costs;
	uint64_t fast_pages;
	uint64_t moves_per_round;
	double max_slowdown; /* 0 for none */
};

/* Slowdowns are run time over that with everything in DRAM, less one. Moves are charged. */
struct outcome {
	double slowdown;
	/* Over the second half of the trace. */
	double settled_slowdown, settled_fast_pages;
	uint64_t promoted, demoted;
};

/* Adds up what a placement loses. */
struct score {
	double lost_ns[2], ideal_ns[2]; /* in each half of the trace */
};

static inline bool in_second_half(const struct trace *trace, double at_s)
{
	return at_s >= trace->seconds / 2;
}

struct score score_start(const struct trace *trace);
struct outcome score_outcome(const struct score *score);

/* What a stall grows by in the slow tier, as a share of itself. */
static inline double slow_penalty(const struct costs *costs)
{
	return costs->slow_ns / costs->fast_ns - 1;
}

/* How many pages the trace ever touches or holds. */
uint64_t machine_footprint(const struct trace *trace);

/*
 * Pages start where first touch puts them. Each sample is scored on the placement of its moment,
 * and only then shown to the policy. With no policy, nothing moves.
 */
struct outcome machine_run(const struct machine *machine, const struct trace *trace,
			   const struct policy_instance *policy);
