/* marking_phase.c - when the objects are counted, and the steps that count them. */
#include "sampler.h"

#include "gil.h"
#include "host.h"

#define SLICE_GAP_NS NS_PER_MS
#define RETRY_NS (10 * NS_PER_MS)
/* Windows wait for a marking, so one that gets no GIL for this long is put off. */
#define GIL_PATIENCE_NS NS_PER_SECOND

enum {
	/* Between markings of a heap that has not grown: if the collector is busy, and if not. */
	BUSY_MARKING_WINDOWS = 200,
	QUIET_MARKING_WINDOWS = 2000,
	BUSY_COLLECTIONS = 10,
	MAX_MARKING_RESTARTS = 1,
	/* After a marking was broken off. Fewer gives types sooner, and spoils more windows. */
	POSTPONED_WINDOWS = 20,
};

static bool marking_is_due(const struct sampler *sampler, int64_t now_ns)
{
	const struct marked *marked = &sampler->marked;
	const struct budget *budget = &sampler->census.budget;
	uint64_t growth = subtract_or_zero(sampler->rhythm.peak_bytes, marked->heap_bytes);
	bool busy = collector_young_collections() >= marked->young_collections + BUSY_COLLECTIONS;
	bool is_dear = budget->spent_ns > budget->limit_ns;

	if (!sampler->inventory)
		return true;
	if (rhythm_is_growing(&sampler->rhythm))
		return growth > 3 * marked->heap_bytes;
	/* Once much of the heap has been cleared, a marking pays for touching it too. */
	if (growth > marked->heap_bytes / (is_dear ? 4 : 16))
		return true;
	return budget->balance_ns > budget->limit_ns / 4 &&
	       (now_ns - marked->at_ns) / window_ns(sampler) >
		       (busy ? BUSY_MARKING_WINDOWS : QUIET_MARKING_WINDOWS);
}

static void note_obstacle(struct sampler *sampler, enum marking_obstacle obstacle)
{
	if (obstacle != sampler->marking_obstacle) {
		sampler->marking_obstacle = obstacle;
		sampler_publish_findings(sampler);
	}
}

static void do_nothing(unused_parameter void *argument)
{
}

static enum marking_obstacle find_obstacle(struct sampler *sampler)
{
	if (!sampler->settings.sees_objects)
		return OBSTACLE_SUBINTERPRETER;
	/* Reading a slow node leaves its pages there, but reading swap does not. */
	if (host_swapped_bytes() > 0)
		return OBSTACLE_SWAP;
	if (!accessed_may_clear_all() &&
	    (sampler->census.round ? sampler->census.shared_bits_last : accessed_heap_is_shared()))
		return OBSTACLE_LASTING_BITS;
	return gil_call(do_nothing, NULL) ? OBSTACLE_NONE : OBSTACLE_GIL;
}

bool sampler_begin_marking(struct sampler *sampler, int64_t now_ns)
{
	if (now_ns < sampler->marking_retry_ns || !marking_is_due(sampler, now_ns))
		return false;
	note_obstacle(sampler, find_obstacle(sampler));
	if (sampler->marking_obstacle ||
	    !marking_begin(&sampler->marking, sampler->rhythm.last.heap_bytes))
		return false;
	census_spoil(&sampler->census, &sampler->table);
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
	sampler->marked = (struct marked){ now_ns, sampler->rhythm.peak_bytes,
					   (uint64_t)object_bytes, collector_young_collections() };
	sampler->state.objects = (uint64_t)objects;
	sampler->state.markings++;
	sampler_publish_findings(sampler);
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
	if (collector_full_collections() != sampler->rhythm.last.full_collections) {
		sampler_take_pulse(sampler);
		if (marking->spent_ns && !sampler->rhythm.harmless &&
		    sampler->marking_restarts++ < MAX_MARKING_RESTARTS)
			slice->abandoned |=
				!marking_begin(marking, sampler->rhythm.last.heap_bytes);
	}

	int64_t spent_ns = marking->spent_ns;

	if (slice->abandoned)
		collector_walk_stop();
	else if (!collector_is_running())
		slice->complete = marking_slice(marking);
	slice->cost_ns = marking->spent_ns - spent_ns;
}

/* The bookmark stays in the collector's list, where it does no harm. */
static int64_t miss_gil(struct sampler *sampler, int64_t now_ns)
{
	if (!sampler->gil_missed_since_ns)
		sampler->gil_missed_since_ns = now_ns;
	if (now_ns - sampler->gil_missed_since_ns > GIL_PATIENCE_NS) {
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
		return miss_gil(sampler, now_ns);
	sampler->gil_missed_since_ns = 0;

	/* It is the program that waits for a slice, so the program's budget pays, not ours. */
	budget_spend(&sampler->census.budget, slice.cost_ns);
	sampler->own_budget.balance_ns += slice.cost_ns;
	if (slice.complete)
		finish_marking(sampler, now_ns);
	if (slice.complete || slice.abandoned)
		sampler->phase = PHASE_WAIT;
	return monotonic_ns() + SLICE_GAP_NS;
}
