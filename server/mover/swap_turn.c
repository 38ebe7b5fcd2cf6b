#include "server/mover/swap_turn.h"

#include <math.h>
#include <pthread.h>

#include "common/clock.h"

enum {
	/*
	 * For the lock. Longer loses fewer measurements, and lets a stuck page-out delay others
	 * more.
	 */
	PATIENCE_MS = 250,
	/*
	 * Each order measures this many pages. More is a better sample, and serialises more
	 * page-outs.
	 */
	MEASURED_PAGES = 1024,
};

/*
 * A measurement is discarded if the host's count differs from its pages by more than this share, as
 * the kernel was then swapping too.
 */
#define MAX_DISTURBANCE 0.125

static pthread_rwlock_t lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;

struct swap_turns swap_turns_for(const struct swap_state *swap, const struct order *order)
{
	bool measures = order->may_swap && !order->urgent && (swap->has_zram || swap->has_zswap);

	return (struct swap_turns){ .kind = measures ? TURN_MEASURED : TURN_NONE };
}

void swap_turn_begin(struct swap_turns *turns, struct roots roots, uint64_t asked_pages)
{
	int64_t until_ns = monotonic_ns() + PATIENCE_MS * NS_PER_MS;
	struct timespec until = { until_ns / NS_PER_SECOND, until_ns % NS_PER_SECOND };

	turns->asked_pages += asked_pages;
	if (turns->kind == TURN_SHARED &&
	    pthread_rwlock_clockrdlock(&lock, CLOCK_MONOTONIC, &until))
		turns->kind = TURN_NONE;
	if (turns->kind == TURN_MEASURED &&
	    pthread_rwlock_clockwrlock(&lock, CLOCK_MONOTONIC, &until))
		turns->kind = TURN_OUT_OF_ORDER;
	if (swap_turn_is_measured(turns))
		swap_read(&turns->before, roots);
}

static void measure(struct swap_turns *turns, struct roots roots, uint64_t swapped_pages)
{
	double own_bytes = swapped_pages * PAGE_BYTES;
	struct swap_state after;

	swap_read(&after, roots);

	struct compression growth = {
		subtract_or_zero(after.original_bytes, turns->before.original_bytes),
		subtract_or_zero(after.packed_bytes, turns->before.packed_bytes),
	};

	if (swapped_pages && fabs(growth.original_bytes - own_bytes) <= MAX_DISTURBANCE * own_bytes)
		compression_add(&turns->found, growth);
}

void swap_turn_end(struct swap_turns *turns, struct roots roots, uint64_t swapped_pages)
{
	if (swap_turn_is_measured(turns))
		measure(turns, roots, swapped_pages);
	if (turns->kind == TURN_SHARED || turns->kind == TURN_MEASURED)
		pthread_rwlock_unlock(&lock);
	if (swap_turn_is_measured(turns) && turns->asked_pages >= MEASURED_PAGES)
		turns->kind = turns->kind == TURN_MEASURED ? TURN_SHARED : TURN_NONE;
}

void swap_turns_record(const struct swap_turns *turns, struct service *service,
		       struct move_log *log)
{
	compression_add(&log->compression, turns->found);
	compression_add(&service->compression, turns->found);
}
