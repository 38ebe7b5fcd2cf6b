/*
 * hindsight.h - placements chosen once, knowing the future, and never paying for a move.
 *
 * They are yardsticks for the policies. Choosing and scoring on the same samples flatters a
 * placement, so the samples are also split for a two-fold cross-validation.
 */
#pragma once

#include "cli/replay/machine.h"

/* The samples are dealt at random into two folds. */
struct page_stalls {
	uint64_t page;
	float ns[2][2]; /* by fold, then by half of the trace */
};

struct hindsight {
	const struct trace *trace;
	VEC(struct page_stalls) pages; /* those with a sample, sorted */
	uint64_t footprint;
};

struct hindsight hindsight_of(const struct trace *trace);

/*
 * The pages with the most stall time in the whole trace: as many as fit, or under a slowdown
 * budget as few as hold it. Where samples are thin it also fits their noise, as nothing real can.
 */
struct outcome best_static(const struct machine *machine, const struct hindsight *hindsight);

/*
 * Free of that advantage: chosen on one fold and scored on the other, both ways round, in pieces
 * of whichever size does best.
 */
struct outcome profiled_static(const struct machine *machine, const struct hindsight *hindsight);
