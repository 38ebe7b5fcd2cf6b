#include "cli/replay/hindsight.h"

#include <math.h>

enum {
	BOTH_HALVES = -1,
	ORDER_STEP = 3
};

/* Aligned pages that are placed together. */
struct piece {
	uint64_t number;
	uint64_t pages;
	double stall_ns;
	double fast_share;
};

typedef VEC(struct piece) piece_list;

static uint64_t scramble(uint64_t number)
{
	number = (number ^ number >> 31) * 0x9e3779b97f4a7c15;
	number = (number ^ number >> 29) * 0xbf58476d1ce4e5b9;
	return number ^ number >> 32;
}

static int half_of(const struct trace *trace, const struct timed_sample *timed)
{
	return scramble(timed - trace->samples.items + 1) & 1;
}

static int by_number(const void *left, const void *right)
{
	return COMPARE(((const struct piece *)left)->number, ((const struct piece *)right)->number);
}

/* Equals are taken in no particular order. */
static int densest_first(const void *left, const void *right)
{
	const struct piece *a = left, *b = right;

	return COMPARE(b->stall_ns / b->pages, a->stall_ns / a->pages)
		       ?: COMPARE(scramble(a->number), scramble(b->number));
}

static void merge_equals(piece_list *pieces, bool add_pages)
{
	size_t kept = 0;

	vec_sort(pieces, by_number);
	vec_each(piece, pieces) {
		if (!kept || pieces->items[kept - 1].number != piece->number) {
			pieces->items[kept++] = *piece;
			continue;
		}
		pieces->items[kept - 1].stall_ns += piece->stall_ns;
		pieces->items[kept - 1].pages += add_pages ? piece->pages : 0;
	}
	pieces->count = kept;
}

/* The pieces that hold any sample, with the stall time of those samples that are in `half`. */
static piece_list gather(const struct trace *trace, int order, int half)
{
	piece_list pieces = { 0 };

	vec_each(timed, &trace->samples) {
		bool known = half == BOTH_HALVES || half == half_of(trace, timed);

		vec_push(&pieces, (struct piece){ .number = timed->sample.address >> PAGE_SHIFT,
						  .pages = 1,
						  .stall_ns = known ? timed->sample.stall_ns : 0 });
	}
	merge_equals(&pieces, false);
	vec_each(piece, &pieces)
		piece->number >>= order;
	merge_equals(&pieces, true);
	/* If the trace lists what is resident, the unsampled pages of a piece take room too. */
	vec_each(piece, &pieces)
		piece->pages = trace->arrivals.count ? 1U << order : piece->pages;
	return pieces;
}

/* Returns the pages used. Pieces with no known stall time share what is left with all other pages.
 */
static uint64_t fill(piece_list *pieces, uint64_t room, uint64_t footprint, double enough_ns)
{
	uint64_t used = 0;

	vec_sort(pieces, densest_first);
	vec_each(piece, pieces) {
		if (piece->stall_ns <= 0) {
			piece->fast_share = fmin((double)(room - used) /
							 MAX(subtract_or_zero(footprint, used), 1),
						 1);
		} else if (enough_ns > 0) {
			piece->fast_share = (double)MIN(piece->pages, room - used) / piece->pages;
			used += MIN(piece->pages, room - used);
			enough_ns -= piece->stall_ns;
		}
	}
	vec_sort(pieces, by_number);
	return used;
}

static void charge(struct score *score, const struct machine *machine, const struct trace *trace,
		   const piece_list *pieces, int order, int half)
{
	vec_each(timed, &trace->samples) {
		struct piece key = { .number = timed->sample.address >> PAGE_SHIFT >> order };

		if (half != BOTH_HALVES && half != half_of(trace, timed))
			continue;

		const struct piece *piece =
			bsearch(&key, pieces->items, pieces->count, sizeof(key), by_number);

		score_charge(score, trace, timed->at_s,
			     timed->sample.stall_ns * slow_penalty(&machine->costs) *
				     (1 - piece->fast_share));
	}
}

struct outcome best_static(const struct machine *machine, const struct trace *trace)
{
	autovec piece_list pieces = gather(trace, 0, BOTH_HALVES);
	struct score score = score_start(trace);
	double allowed_ns = machine->max_slowdown * trace->busy_s * 1e9;
	double enough_ns =
		machine->max_slowdown > 0
			? trace_stall_ns(trace) - allowed_ns / slow_penalty(&machine->costs)
			: INFINITY;
	uint64_t used = fill(&pieces, machine->fast_pages, UINT64_MAX, enough_ns);

	charge(&score, machine, trace, &pieces, 0, BOTH_HALVES);

	struct outcome outcome = score_outcome(&score);

	outcome.settled_fast_pages = used;
	return outcome;
}

struct outcome profiled_static(const struct machine *machine, const struct trace *trace)
{
	struct outcome best = { .slowdown = INFINITY };
	uint64_t footprint = machine_footprint(trace);

	for (int order = 0; order <= CHUNK_ORDER; order += ORDER_STEP) {
		struct score score = score_start(trace);

		for (int half = 0; half < 2; half++) {
			autovec piece_list pieces = gather(trace, order, half);

			fill(&pieces, machine->fast_pages, footprint, INFINITY);
			charge(&score, machine, trace, &pieces, order, !half);
		}
		if (score_outcome(&score).slowdown < best.slowdown)
			best = score_outcome(&score);
	}
	best.settled_fast_pages = MIN(machine->fast_pages, footprint);
	return best;
}
