#include "forecast.h"

/*
 * The heap counts as growing for at most this long after a new peak. Longer rides out pauses in
 * loading, and delays the first window.
 */
#define MAX_SETTLE_NS (2 * NS_PER_SECOND)
/*
 * Within this share of the way to the next collection, a shortened window opens at once, since
 * waiting would gain little room. Higher gives more windows, but shorter ones.
 */
#define EARLY_IN_CYCLE 0.3

static void follow_growth(struct forecast *forecast, struct heap_state heap, int64_t window_ns)
{
	/* Only a new peak that is 2% higher counts, so a heap that fluctuates is not growing. */
	bool grew = heap.heap_bytes > forecast->peak_bytes + MAX(forecast->peak_bytes / 50, MIB);
	/* The first collection after growth may only have interrupted it. */
	bool held_up =
		forecast_is_growing(forecast) && heap.collecting && !forecast->collected_at_ns;

	if (grew || held_up)
		forecast->growing_until_ns = heap.now_ns + MIN(window_ns / 2, MAX_SETTLE_NS);
	if (grew) {
		forecast->peak_bytes = heap.heap_bytes;
		forecast->collected_at_ns = forecast->quiet_ns = 0;
	}
}

/*
 * Collections do not matter if almost all objects are frozen. They are also ignored if they leave
 * no room for a window and the heap is mostly buffers: its few objects then look hot, but the
 * buffers can be observed.
 */
static bool can_ignore_collections(const struct forecast *forecast, struct heap_state heap,
				   int64_t window_ns)
{
	bool frozen = heap.unfrozen_objects < heap.heap_bytes / PAGE_BYTES / 2;
	bool frequent = forecast->quiet_ns && forecast->quiet_ns < window_ns &&
			heap.now_ns - forecast->collected_at_ns < 2 * window_ns;

	return frozen || (frequent && heap.object_bytes < heap.heap_bytes / 10);
}

bool forecast_update(struct forecast *forecast, struct heap_state heap, int64_t window_ns)
{
	bool collected = heap.full_collections != forecast->last.full_collections;

	if (collected && forecast->collected_at_ns)
		forecast->quiet_ns = MAX(forecast->quiet_at_ns - forecast->collected_at_ns, 1);
	if (collected)
		forecast->collected_at_ns = heap.now_ns;
	if (collected || !forecast->cycle_start.now_ns ||
	    heap.gc_progress < forecast->cycle_start.gc_progress)
		forecast->cycle_start = heap;
	/* If the program runs young collections itself, progress passes 1 and no full one comes. */
	if (MIN(heap.gc_progress, 1) > forecast->last.gc_progress)
		forecast->progressed_at_ns = heap.now_ns;
	if (!heap.collecting)
		forecast->quiet_at_ns = heap.now_ns;
	forecast->ignores_collections = can_ignore_collections(forecast, heap, window_ns);
	forecast->last = heap;
	follow_growth(forecast, heap, window_ns);
	return collected && !forecast->ignores_collections;
}

/* A third of the time until a collection is kept for reading the bits. */
static int64_t fit_before(double left_ns, bool is_early, int64_t wanted_ns)
{
	double room_ns = left_ns * 2 / 3;

	if (room_ns >= (double)wanted_ns)
		return wanted_ns;
	if (is_early && room_ns >= (double)wanted_ns / 16)
		return (int64_t)room_ns;
	return 0;
}

/* Extrapolate the collector's counters, unless they have stopped rising. */
static int64_t fit_before_allocation_collects(const struct forecast *forecast, int64_t wanted_ns)
{
	const struct heap_state *now = &forecast->last, *then = &forecast->cycle_start;
	double risen = now->gc_progress - then->gc_progress;

	if (risen <= 0 || now->now_ns - forecast->progressed_at_ns > wanted_ns)
		return wanted_ns;
	return fit_before((1 - now->gc_progress) / risen * (double)(now->now_ns - then->now_ns),
			  now->gc_progress < EARLY_IN_CYCLE, wanted_ns);
}

/* Assume that the last gap repeats. This also covers a program that calls gc.collect(). */
static int64_t fit_before_collection_recurs(const struct forecast *forecast, int64_t wanted_ns)
{
	int64_t age_ns = forecast->last.now_ns - forecast->collected_at_ns,
		quiet_ns = forecast->quiet_ns;

	if (!quiet_ns || age_ns > quiet_ns + MIN(quiet_ns, 2 * wanted_ns))
		return wanted_ns;
	return fit_before((double)(quiet_ns - age_ns),
			  (double)age_ns < EARLY_IN_CYCLE * (double)quiet_ns, wanted_ns);
}

int64_t forecast_window_ns(const struct forecast *forecast, int64_t wanted_ns)
{
	if (forecast->ignores_collections)
		return wanted_ns;
	return MIN(fit_before_allocation_collects(forecast, wanted_ns),
		   fit_before_collection_recurs(forecast, wanted_ns));
}
