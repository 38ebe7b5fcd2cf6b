#include "marking_phase.h"

#include "findings.h"
#include "gil.h"
#include "host.h"

/* The program runs for at least this long between slices. Longer delays the first window. */
#define SLICE_GAP_NS NS_PER_MS
/* The wait after a slice that could not run, because of a collection or a busy GIL. */
#define RETRY_NS (10 * NS_PER_MS)
/* No window opens during a marking, so one that gets no GIL for this long is postponed. */
#define GIL_TIMEOUT_NS NS_PER_SECOND

enum {
	/*
	 * Windows between markings of a heap that has not grown: if the program has caused
	 * BUSY_COLLECTIONS young collections since the last, and if not. Fewer keeps the types
	 * fresher, but each marking touches the whole heap and so invalidates the accessed bits.
	 */
	BUSY_MARKING_WINDOWS = 200,
	QUIET_MARKING_WINDOWS = 2000,
	BUSY_COLLECTIONS = 10,
	/*
	 * After this many full collections a marking carries on, and may count some objects twice.
	 */
	MAX_MARKING_RESTARTS = 1,
	/*
	 * The wait after a postponed marking. Fewer gives types sooner, and invalidates more
	 * windows.
	 */
	POSTPONED_WINDOWS = 20,
};

static bool marking_is_due(const struct sampler *sampler, int64_t now_ns)
{
	const struct marked *marked = &sampler->marked;
	const struct budget *budget = &sampler->aging.budget;
	uint64_t growth = subtract_or_zero(sampler->forecast.peak_bytes, marked->heap_bytes);
	bool busy = collector_young_collections() >= marked->young_collections + BUSY_COLLECTIONS;
	bool is_expensive = budget->spent_ns > budget->limit_ns;

	if (!sampler->inventory)
		return true;
	if (forecast_is_growing(&sampler->forecast))
		return growth > 3 * marked->heap_bytes;
	/* Once much of the heap has been cleared, a marking also pays for touching it again. */
	if (growth > marked->heap_bytes / (is_expensive ? 4 : 16))
		return true;
	return budget->balance_ns > budget->limit_ns / 4 &&
	       (now_ns - marked->at_ns) / window_ns(sampler) >
		       (busy ? BUSY_MARKING_WINDOWS : QUIET_MARKING_WINDOWS);
}

static void note_obstacle(struct sampler *sampler, enum marking_obstacle obstacle)
{
	if (obstacle != sampler->marking_obstacle) {
		sampler->marking_obstacle = obstacle;
		findings_publish(sampler);
	}
}

static void do_nothing(unused_parameter void *argument)
{
}

static bool has_unclearable_pages(const struct sampler *sampler)
{
	if (accessed_may_clear_all())
		return false;
	if (sampler->aging.round)
		return sampler->aging.cannot_clear_shared;
	return accessed_heap_is_shared();
}

static enum marking_obstacle find_obstacle(struct sampler *sampler)
{
	if (!sampler->settings.sees_objects)
		return OBSTACLE_SUBINTERPRETER;
	/* Marking would read swapped pages back in. Pages on a slow node stay where they are. */
	if (host_swapped_bytes() > 0)
		return OBSTACLE_SWAP;
	if (has_unclearable_pages(sampler))
		return OBSTACLE_SHARED_PAGES;
	return gil_call(do_nothing, NULL) ? OBSTACLE_NONE : OBSTACLE_GIL;
}

bool sampler_begin_marking(struct sampler *sampler, int64_t now_ns)
{
	if (now_ns < sampler->marking_retry_ns || !marking_is_due(sampler, now_ns))
		return false;
	note_obstacle(sampler, find_obstacle(sampler));
	if (sampler->marking_obstacle ||
	    !marking_begin(&sampler->marking, sampler->forecast.last.heap_bytes))
		return false;
	aging_invalidate(&sampler->aging, &sampler->table);
	sampler->heap_disturbed = true;
	sampler->marking_restarts = 0;
	sampler->gil_missed_since_ns = 0;
	sampler->phase = PHASE_MARK;
	return true;
}

static void finish_marking(struct sampler *sampler, int64_t now_ns)
{
	double objects = 0, object_bytes = 0;

	free(sampler->inventory);
	sampler->inventory = take_pointer(sampler->marking.inventory);
	for (size_t i = 0; i < sampler->inventory->nr_types; i++) {
		const struct type_total *type = &sampler->inventory->types[i];

		objects += type->objects;
		object_bytes += MIN(type->own_bytes, type->objects * PAGE_BYTES);
	}
	sampler->marked = (struct marked){ now_ns, sampler->forecast.peak_bytes,
					   (uint64_t)object_bytes, collector_young_collections() };
	sampler->state.objects = (uint64_t)objects;
	sampler->state.markings++;
	findings_publish(sampler);
}

struct slice {
	struct sampler *sampler;
	bool abandoned, complete;
	int64_t cost_ns;
};

static void mark_slice(void *argument)
{
	struct slice *slice = argument;
	struct sampler *sampler = slice->sampler;
	struct marking *marking = &sampler->marking;

	/* A full collection reorders the lists, so that objects would be counted twice. */
	if (collector_full_collections() != sampler->forecast.last.full_collections) {
		sampler_poll_heap(sampler);
		if (marking->spent_ns && !sampler->forecast.ignores_collections &&
		    sampler->marking_restarts++ < MAX_MARKING_RESTARTS)
			slice->abandoned |=
				!marking_begin(marking, sampler->forecast.last.heap_bytes);
	}

	int64_t spent_ns = marking->spent_ns;

	if (slice->abandoned)
		collector_walk_stop();
	else if (!collector_is_running())
		slice->complete = marking_slice(marking);
	slice->cost_ns = marking->spent_ns - spent_ns;
}

/* A postponed marking leaves its bookmark in the collector's list, where it does no harm. */
static int64_t handle_gil_timeout(struct sampler *sampler, int64_t now_ns)
{
	if (!sampler->gil_missed_since_ns)
		sampler->gil_missed_since_ns = now_ns;
	if (now_ns - sampler->gil_missed_since_ns > GIL_TIMEOUT_NS) {
		note_obstacle(sampler, OBSTACLE_GIL);
		sampler->marking_retry_ns = now_ns + POSTPONED_WINDOWS * window_ns(sampler);
		sampler->phase = PHASE_WAIT;
	}
	return monotonic_ns() + RETRY_NS;
}

int64_t sampler_mark(struct sampler *sampler, int64_t now_ns)
{
	struct slice slice = { .sampler = sampler, .abandoned = host_swapped_bytes() > 0 };

	if (slice.abandoned)
		note_obstacle(sampler, OBSTACLE_SWAP);
	else if (collector_may_be_in_full_collection())
		return now_ns + RETRY_NS;
	if (!gil_call(mark_slice, &slice))
		return handle_gil_timeout(sampler, now_ns);
	sampler->gil_missed_since_ns = 0;

	/*
	 * The program waits for a slice, so its budget pays, and our threads' budget is refunded.
	 */
	budget_spend(&sampler->aging.budget, slice.cost_ns);
	sampler->thread_budget.balance_ns += slice.cost_ns;
	if (slice.complete)
		finish_marking(sampler, now_ns);
	if (slice.complete || slice.abandoned)
		sampler->phase = PHASE_WAIT;
	return monotonic_ns() + SLICE_GAP_NS;
}
