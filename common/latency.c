#include "common/latency.h"

#include "common/clock.h"
#include "common/macros.h"

enum {
	LINE_WORDS = 64 / sizeof(void *),
	/* The fastest of several tries is the one that was least disturbed. */
	TRIES = 9,
	TIMED_LOADS = 100000,
	TIMED_STEPS = 200000,
	CYCLES_PER_STEP = 2,
};

/* Sattolo's shuffle, which leaves a single cycle. */
void chase_prepare(void *memory, size_t size)
{
	void **words = memory;
	size_t lines = size / sizeof(*words) / LINE_WORDS;
	uint64_t seed = 1;

	for (size_t line = 0; line < lines; line++)
		words[line * LINE_WORDS] = &words[line * LINE_WORDS];
	for (size_t line = lines; line-- > 1;) {
		seed = seed * 6364136223846793005U + 1442695040888963407U;

		void **other = &words[(seed >> 24) % line * LINE_WORDS], *link = *other;

		*other = words[line * LINE_WORDS];
		words[line * LINE_WORDS] = link;
	}
}

void *chase(void *from, size_t loads)
{
	while (loads--)
		from = *(void *volatile *)from;
	return from;
}

double chase_latency_ns(void *memory)
{
	int64_t best_ns = INT64_MAX;

	for (int try = 0; try < TRIES; try++) {
		int64_t start_ns = monotonic_ns();

		memory = chase(memory, TIMED_LOADS);

		int64_t taken_ns = monotonic_ns() - start_ns;

		best_ns = MIN(best_ns, taken_ns);
	}
	return (double)best_ns / TIMED_LOADS;
}

double measure_clock_ghz(void)
{
	int64_t best_ns = INT64_MAX;

	for (int try = 0; try < TRIES; try++) {
		int64_t start_ns = monotonic_ns();
		uint64_t number = start_ns;

		/*
		 * Two dependent instructions of one cycle each. The asm keeps the loop from being
		 * optimised away.
		 */
		for (int step = 0; step < TIMED_STEPS; step++) {
			number ^= number >> 7;
			__asm__ volatile("" : "+r"(number));
		}

		int64_t taken_ns = monotonic_ns() - start_ns;

		best_ns = MIN(best_ns, taken_ns);
	}
	return (double)CYCLES_PER_STEP * TIMED_STEPS / MAX(best_ns, 1);
}
