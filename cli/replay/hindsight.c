#include "cli/replay/hindsight.h"

#include <math.h>

enum {
	BOTH_FOLDS = -1,
	/* Pieces of 4 KiB, 32 KiB, 256 KiB and 2 MiB are tried. A smaller step takes longer. */
	ORDER_STEP = 3
};

/* Aligned pages that are placed together. */
struct piece {
	uint64_t number, pages;
	double known_ns;     /* what the choice goes by */
	double scored_ns[2]; /* and what it is judged by, in each half of the trace */
};

typedef VEC(struct piece) piece_list;

/* A hash, so that every run makes the same random choices. */
static uint64_t scramble(uint64_t number)
{
	number = (number ^ number >> 31) * 0x9e3779b97f4a7c15;
	number = (number ^ number >> 29) * 0xbf58476d1ce4e5b9;
	return number ^ number >> 32;
}

static int by_page(const void *left, const void *right)
{
	return COMPARE(((const struct page_stalls *)left)->page,
		       ((const struct page_stalls *)right)->page);
}

struct hindsight hindsight_of(const struct trace *trace)
{
	struct hindsight hindsight = { .trace = trace, .footprint = machine_footprint(trace) };
	size_t kept = 0;

	vec_each(timed, &trace->samples) {
		struct page_stalls one = { .page = timed->sample.address >> PAGE_SHIFT };

		one.ns[scramble(hindsight.pages.count + 1) & 1]
		      [in_second_half(trace, timed->at_s)] = timed->sample.stall_ns;
		vec_push(&hindsight.pages, one);
	}
	vec_sort(&hindsight.pages, by_page);
	vec_each(one, &hindsight.pages) {
		if (!kept || hindsight.pages.items[kept - 1].page != one->page) {
			hindsight.pages.items[kept++] = *one;
			continue;
		}
		for (int fold = 0; fold < 2; fold++)
			for (int half = 0; half < 2; half++)
				hindsight.pages.items[kept - 1].ns[fold][half] +=
					one->ns[fold][half];
	}
	hindsight.pages.count = kept;
	return hindsight;
}

/* Equals are taken in no particular order. */
static int densest_first(const void *left, const void *right)
{
	const struct piece *a = left, *b = right;

	int order = COMPARE(b->known_ns / b->pages, a->known_ns / a->pages);

	if (order)
		return order;
	return COMPARE(scramble(a->number), scramble(b->number));
}

/* The fold that is not known is the one that is scored. With BOTH_FOLDS, each is both. */
static void add_page(struct piece *piece, const struct page_stalls *page, int known_fold)
{
	for (int fold = 0; fold < 2; fold++) {
		for (int half = 0; half < 2; half++) {
			if (known_fold == BOTH_FOLDS || known_fold == fold)
				piece->known_ns += page->ns[fold][half];
			if (known_fold != fold)
				piece->scored_ns[half] += page->ns[fold][half];
		}
	}
}

static piece_list rank_pieces(const struct hindsight *hindsight, int order, int known_fold)
{
	piece_list pieces = { 0 };

	vec_each(page, &hindsight->pages) {
		if (!pieces.count || vec_last(&pieces)->number != page->page >> order)
			vec_push(&pieces, (struct piece){ .number = page->page >> order });

		struct piece *piece = vec_last(&pieces);

		/* If the trace lists what is resident, a piece's unsampled pages take room too. */
		piece->pages = hindsight->trace->arrivals.count ? 1U << order : piece->pages + 1;
		add_page(piece, page, known_fold);
	}
	vec_sort(&pieces, densest_first);
	return pieces;
}

static void charge(struct score *score, const struct machine *machine, const struct piece *piece,
		   double fast_share)
{
	for (int half = 0; half < 2; half++)
		score->lost_ns[half] +=
			piece->scored_ns[half] * slow_penalty(&machine->costs) * (1 - fast_share);
}

struct outcome best_static(const struct machine *machine, const struct hindsight *hindsight)
{
	const struct trace *trace = hindsight->trace;
	autovec piece_list pieces = rank_pieces(hindsight, 0, BOTH_FOLDS);
	struct score score = score_start(trace);
	double allowed_ns =
		machine->max_slowdown * trace->busy_s * 1e9 / slow_penalty(&machine->costs);
	double slow_ns = trace_stall_ns(trace);
	uint64_t used = 0;

	vec_each(piece, &pieces) {
		bool fast = used < machine->fast_pages && piece->known_ns > 0 &&
			    (machine->max_slowdown <= 0 || slow_ns > allowed_ns);

		used += fast;
		slow_ns -= fast ? piece->known_ns : 0;
		charge(&score, machine, piece, fast);
	}

	struct outcome outcome = score_outcome(&score);

	outcome.settled_fast_pages = used;
	return outcome;
}

/* Pieces with no known stall time share what room is left with all other pages. */
static void profile(struct score *score, const struct machine *machine,
		    const struct hindsight *hindsight, int order, int known_fold)
{
	autovec piece_list pieces = rank_pieces(hindsight, order, known_fold);
	uint64_t used = 0;

	vec_each(piece, &pieces) {
		uint64_t room = machine->fast_pages - used;
		uint64_t competing = MAX(subtract_or_zero(hindsight->footprint, used), 1);

		if (piece->known_ns > 0) {
			competing = piece->pages;
			used += MIN(piece->pages, room);
		}
		charge(score, machine, piece, fmin((double)room / competing, 1));
	}
}

struct outcome profiled_static(const struct machine *machine, const struct hindsight *hindsight)
{
	const struct score blank = score_start(hindsight->trace);
	struct outcome best = { .slowdown = INFINITY };

	for (int order = 0; order <= CHUNK_ORDER; order += ORDER_STEP) {
		struct score score = blank;

		profile(&score, machine, hindsight, order, 0);
		profile(&score, machine, hindsight, order, 1);
		if (score_outcome(&score).slowdown < best.slowdown)
			best = score_outcome(&score);
	}
	best.settled_fast_pages = MIN(machine->fast_pages, hindsight->footprint);
	return best;
}
