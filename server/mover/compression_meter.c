#include "server/mover/compression_meter.h"

#include <math.h>
#include <pthread.h>

#include "common/clock.h"

enum {
	/*
	 * For the lock. Longer loses fewer measurements, and lets a stuck page-out delay others
	 * more.
	 */
	LOCK_TIMEOUT_MS = 250,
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

struct compression_meter compression_meter_for(const struct swap_state *swap,
					       const struct order *order)
{
	bool measures = order->may_swap && !order->urgent && (swap->has_zram || swap->has_zswap);

	return (struct compression_meter){ .mode = measures ? METER_EXCLUSIVE_LOCK : METER_OFF };
}

void compression_meter_begin(struct compression_meter *meter, struct roots roots,
			     uint64_t asked_pages)
{
	int64_t until_ns = monotonic_ns() + LOCK_TIMEOUT_MS * NS_PER_MS;
	struct timespec until = { until_ns / NS_PER_SECOND, until_ns % NS_PER_SECOND };

	meter->asked_pages += asked_pages;
	if (meter->mode == METER_SHARED_LOCK &&
	    pthread_rwlock_clockrdlock(&lock, CLOCK_MONOTONIC, &until))
		meter->mode = METER_OFF;
	if (meter->mode == METER_EXCLUSIVE_LOCK &&
	    pthread_rwlock_clockwrlock(&lock, CLOCK_MONOTONIC, &until))
		meter->mode = METER_UNLOCKED;
	if (compression_meter_is_on(meter))
		swap_read(&meter->before, roots);
}

static void measure(struct compression_meter *meter, struct roots roots, uint64_t swapped_pages)
{
	double own_bytes = swapped_pages * PAGE_BYTES;
	struct swap_state after;

	swap_read(&after, roots);

	struct compression growth = {
		subtract_or_zero(after.original_bytes, meter->before.original_bytes),
		subtract_or_zero(after.packed_bytes, meter->before.packed_bytes),
	};

	if (swapped_pages && fabs(growth.original_bytes - own_bytes) <= MAX_DISTURBANCE * own_bytes)
		compression_add(&meter->found, growth);
}

void compression_meter_end(struct compression_meter *meter, struct roots roots,
			   uint64_t swapped_pages)
{
	if (compression_meter_is_on(meter))
		measure(meter, roots, swapped_pages);
	if (meter->mode == METER_SHARED_LOCK || meter->mode == METER_EXCLUSIVE_LOCK)
		pthread_rwlock_unlock(&lock);
	if (compression_meter_is_on(meter) && meter->asked_pages >= MEASURED_PAGES)
		meter->mode = meter->mode == METER_EXCLUSIVE_LOCK ? METER_SHARED_LOCK : METER_OFF;
}

void compression_meter_record(const struct compression_meter *meter, struct service *service,
			      struct move_log *log)
{
	compression_add(&log->compression, meter->found);
	compression_add(&service->compression, meter->found);
}
