/* phases.c - the steps of the pipeline. Each gives the time at which the next is due. */
#include "sampler.h"

#include "host.h"
#include "refine.h"

#define MAX_WAIT_NS (250 * NS_PER_MS)
#define SLICE_GAP_NS NS_PER_MS
#define COLLECTION_WAIT_NS (10 * NS_PER_MS)
#define THREAD_CHOICE_NS (30 * NS_PER_SECOND)

enum {
	/* Between markings of a heap that has not grown: if the collector is busy, and if not. */
	BUSY_MARKING_WINDOWS = 200,
	QUIET_MARKING_WINDOWS = 2000,
	BUSY_COLLECTIONS = 10,
	MAX_MARKING_RESTARTS = 1,
	/* A window that clears this many bits may be extended, to four times its length. */
	LARGE_LOOK_PAGES = 128 * MIB / PAGE_BYTES,
	MAX_EXTENSIONS = 3 * EXTENSIONS_PER_WINDOW,
};

static int64_t window_ns(const struct sampler *sampler)
{
	return HISTORY * sampler->settings.interval_ns;
}

static bool has_accessed_bits(const struct sampler *sampler)
{
	return sampler->state.sources[SOURCE_ACCESSED] == 0;
}

static int64_t wait_from(struct sampler *sampler, int64_t now_ns)
{
	sampler->phase = PHASE_WAIT;
	return now_ns + MIN(sampler->settings.interval_ns, MAX_WAIT_NS);
}

/* True if a full collection has spoilt the accessed bits since the last call. */
static bool take_pulse(struct sampler *sampler)
{
	struct pulse pulse = collector_pulse();

	pulse.now_ns = monotonic_ns();
	pulse.heap_bytes = host_anonymous_bytes();
	pulse.object_bytes = sampler->inventory ? sampler->marked.object_bytes : UINT64_MAX;

	bool collected = rhythm_follow(&sampler->rhythm, pulse, window_ns(sampler));

	if (collected)
		census_spoil(&sampler->census, &sampler->table);
	if (collected || rhythm_is_growing(&sampler->rhythm))
		sampler->heap_disturbed = true;
	return collected;
}

static bool is_being_spoilt(const struct sampler *sampler)
{
	return !sampler->rhythm.harmless && collector_may_be_in_full_collection();
}

/* Marking */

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

/* Reading a slow node leaves its pages there, but reading swap does not. */
static bool may_mark(struct sampler *sampler)
{
	bool refused = host_swapped_bytes() > 0;

	if (refused != sampler->marking_refused) {
		sampler->marking_refused = refused;
		sampler_publish_findings(sampler);
	}
	return !refused;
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

static int64_t mark(struct sampler *sampler, int64_t now_ns)
{
	struct marking *marking = &sampler->marking;
	int64_t spent_ns = marking->spent_ns;
	bool abandoned = !may_mark(sampler), complete = false;

	if (!abandoned && collector_may_be_in_full_collection())
		return now_ns + COLLECTION_WAIT_NS;

	sampler_take_gil(sampler);
	/* A full collection reorders the lists, so that objects would be counted twice. */
	if (collector_full_collections() != sampler->rhythm.last.full_collections) {
		take_pulse(sampler);
		if (spent_ns && !sampler->rhythm.harmless &&
		    sampler->marking_restarts++ < MAX_MARKING_RESTARTS) {
			abandoned |= !marking_begin(marking, sampler->rhythm.last.heap_bytes);
			spent_ns = 0;
		}
	}
	if (abandoned)
		collector_walk_stop();
	else if (!collector_is_running())
		complete = marking_slice(marking);
	sampler_drop_gil(sampler);

	/* It is the program that waits for a slice, so the program's budget pays, not ours. */
	budget_spend(&sampler->census.budget, marking->spent_ns - spent_ns);
	sampler->own_budget.balance_ns += marking->spent_ns - spent_ns;
	if (complete)
		finish_marking(sampler, now_ns);
	if (complete || abandoned)
		sampler->phase = PHASE_WAIT;
	return monotonic_ns() + SLICE_GAP_NS;
}

/* Windows */

static void notice_mmap_module(struct sampler *sampler)
{
	if (sampler->reshapes_under_gil)
		return;
	sampler_take_gil(sampler);
	sampler->reshapes_under_gil = PyDict_GetItemString(PyImport_GetModuleDict(), "mmap");
	sampler_drop_gil(sampler);
}

static void probe_sources(struct sampler *sampler, int64_t now_ns)
{
	int *sources = sampler->state.sources;
	struct writes *writes = &sampler->watch.writes;

	/* Again after a failure, which the kernel's own ageing of the scratch pages can cause. */
	if (sources[SOURCE_ACCESSED] == SOURCE_UNTRIED || sources[SOURCE_ACCESSED] < 0) {
		int64_t touch_ns = accessed_probe(&sampler->application);

		if (touch_ns != -EINTR)
			sources[SOURCE_ACCESSED] = (int)MIN(touch_ns, 0);
		sampler->census.touch_ns = MAX(touch_ns, 0);
	}
	if (sources[SOURCE_USERFAULTFD] == SOURCE_UNTRIED)
		sources[SOURCE_USERFAULTFD] = writes_open(writes, WRITES_USERFAULTFD);
	if (sources[SOURCE_SOFT_DIRTY] == SOURCE_UNTRIED)
		sources[SOURCE_SOFT_DIRTY] =
			writes->source ? SOURCE_NOT_NEEDED : writes_open(writes, WRITES_SOFT_DIRTY);
	if (sources[SOURCE_FAULTS] == SOURCE_UNTRIED && !writes->source)
		sources[SOURCE_FAULTS] = SOURCE_NOT_NEEDED;
	if (sources[SOURCE_FAULTS] <= SOURCE_UNTRIED &&
	    (!sampler->threads_chosen_at_ns ||
	     now_ns - sampler->threads_chosen_at_ns > THREAD_CHOICE_NS)) {
		sources[SOURCE_FAULTS] = faults_follow(&sampler->watch.faults);
		sampler->threads_chosen_at_ns = now_ns;
	}
}

static int survey(struct sampler *sampler)
{
	int error = pages_survey(&sampler->table, !sampler->heap_disturbed);

	sampler->heap_disturbed = error;
	return error;
}

static int64_t arm(struct sampler *sampler)
{
	watch_arm(&sampler->watch);
	sampler->armed_at_ns = monotonic_ns();
	/* With nothing to watch, only the last look is needed, to keep time. */
	sampler->look = sampler->watch.count ? 0 : WATCH_LOOKS - 1;
	return sampler->armed_at_ns + watch_look_delay_ns(sampler->look, sampler->sample_ns);
}

static void allow_extensions(struct sampler *sampler)
{
	bool is_large =
		has_accessed_bits(sampler) && sampler->census.nr_expected >= LARGE_LOOK_PAGES;

	sampler->window_may_extend = is_large && !sampler->window_is_cut;
	sampler->arrivals.extensions = 0;
	if (sampler->window_may_extend)
		sampler->arrivals.first = arrivals_count();
}

/* While a loop is still reaching new pages, and no collection is near. */
static bool extend_window(struct sampler *sampler)
{
	int64_t room_ns = window_ns(sampler) / 2;

	sampler->window_may_extend = sampler->window_may_extend &&
				     sampler->arrivals.extensions < MAX_EXTENSIONS &&
				     rhythm_window_ns(&sampler->rhythm, room_ns) == room_ns &&
				     arrivals_go_on(&sampler->arrivals, arrivals_count());
	return sampler->window_may_extend;
}

static int64_t open_window(struct sampler *sampler, int64_t now_ns, int64_t length_ns)
{
	notice_mmap_module(sampler);
	probe_sources(sampler, now_ns);
	if (sampler->state.sources[SOURCE_ACCESSED] == SOURCE_UNTRIED ||
	    ((sampler->heap_disturbed || now_ns - sampler->surveyed_at_ns > MAX_WAIT_NS) &&
	     survey(sampler)))
		return wait_from(sampler, now_ns);
	if (has_accessed_bits(sampler))
		census_clear(&sampler->census, &sampler->table);
	watch_begin(&sampler->watch, &sampler->table, !has_accessed_bits(sampler),
		    &sampler->application);
	sampler->sample_ns = length_ns / HISTORY;
	sampler->window_is_cut = length_ns < window_ns(sampler);
	allow_extensions(sampler);
	sampler->sample = 0;
	sampler->phase = PHASE_SAMPLE;
	return arm(sampler);
}

static int64_t discard_window(struct sampler *sampler, int64_t now_ns)
{
	watch_end(&sampler->watch);
	sampler->state.windows_discarded++;
	sampler->collections_since_window++;
	sampler_publish_findings(sampler);
	sampler->phase = PHASE_WAIT;
	return now_ns;
}

static int64_t sample(struct sampler *sampler, int64_t now_ns)
{
	watch_look(&sampler->watch, sampler->sample, sampler->look);
	if (++sampler->look < WATCH_LOOKS)
		return sampler->armed_at_ns +
		       watch_look_delay_ns(sampler->look, sampler->sample_ns);
	if (take_pulse(sampler))
		return discard_window(sampler, now_ns);
	if (++sampler->sample == HISTORY * 3 / 4 && sampler->window_may_extend)
		sampler->arrivals.last = arrivals_count();
	if (sampler->sample < HISTORY)
		return arm(sampler);
	sampler->phase = PHASE_READ;
	return now_ns;
}

static void conclude_window(struct sampler *sampler)
{
	struct watch *watch = &sampler->watch;
	struct snapshot *state = &sampler->state;

	watch_conclude(watch, &sampler->table, sampler->inventory, !has_accessed_bits(sampler));
	if (has_accessed_bits(sampler))
		census_count(&sampler->census, &sampler->table, sampler->window_is_cut,
			     arrivals_windows_owed(&sampler->arrivals));
	state->nr_watched = watch->count;
	memcpy(state->watched, watch->pages, sizeof(state->watched));
	memcpy(state->activity, watch->activity, sizeof(state->activity));
	state->windows++;
	if (!sampler->window_is_cut)
		sampler->collections_since_window = 0;
	watch_end(watch);
	sampler_publish_findings(sampler);
}

static int64_t read_bits(struct sampler *sampler, int64_t now_ns)
{
	if (take_pulse(sampler))
		return discard_window(sampler, now_ns);
	if (is_being_spoilt(sampler) || rhythm_is_growing(&sampler->rhythm))
		return now_ns + MIN(sampler->settings.interval_ns, 5 * COLLECTION_WAIT_NS);
	if (extend_window(sampler))
		return now_ns + window_ns(sampler) / EXTENSIONS_PER_WINDOW;
	/* Each fork makes a reading start over, and must not do so without end. */
	if (sampler->own_budget.balance_ns < -2 * sampler->own_budget.limit_ns)
		return now_ns + MAX_WAIT_NS;

	notice_mmap_module(sampler);
	int error = survey(sampler);

	if (!error && has_accessed_bits(sampler))
		error = refine_accessed_bits(&sampler->table, &sampler->application);
	if (error == -EINTR && sampler->stopping)
		return now_ns;
	if (error && error != -EINTR) {
		sampler->state.sources[SOURCE_ACCESSED] = error;
		watch_end(&sampler->watch);
		sampler_publish_findings(sampler);
		return wait_from(sampler, now_ns + window_ns(sampler));
	}
	/* What was read before a collection began still stands. */
	sampler->window_is_cut |= error == -EINTR;
	conclude_window(sampler);
	sampler->surveyed_at_ns = monotonic_ns();
	sampler->phase = PHASE_WAIT;
	return now_ns;
}

static void freeze_new_objects(struct sampler *sampler)
{
	uint64_t bytes = sampler->rhythm.peak_bytes;

	if (rhythm_is_growing(&sampler->rhythm) || bytes < sampler->frozen_bytes * 9 / 8)
		return;
	sampler_take_gil(sampler);
	if (!collector_is_running()) {
		collector_freeze();
		sampler->frozen_bytes = bytes;
	}
	sampler_drop_gil(sampler);
}

static int64_t wait_for_work(struct sampler *sampler, int64_t now_ns)
{
	if (take_pulse(sampler) && ++sampler->collections_since_window == CROWDING_COLLECTIONS)
		sampler_publish_findings(sampler);
	if (is_being_spoilt(sampler))
		return now_ns + MIN(sampler->settings.interval_ns, 5 * COLLECTION_WAIT_NS);

	if (sampler->settings.freezes)
		freeze_new_objects(sampler);

	bool growing = rhythm_is_growing(&sampler->rhythm);
	int64_t length_ns = rhythm_window_ns(&sampler->rhythm, window_ns(sampler));

	/* A program that never stops collecting still gets its one marking. */
	if ((length_ns || !sampler->inventory) && marking_is_due(sampler, now_ns) &&
	    may_mark(sampler) &&
	    marking_begin(&sampler->marking, sampler->rhythm.last.heap_bytes)) {
		census_spoil(&sampler->census, &sampler->table);
		sampler->heap_disturbed = true;
		sampler->marking_restarts = 0;
		sampler->phase = PHASE_MARK;
		return now_ns;
	}

	const struct budget *budget = &sampler->own_budget;
	bool affordable = budget->balance_ns >= 0 ||
			  (budget->balance_ns > -budget->limit_ns && has_accessed_bits(sampler) &&
			   census_is_urgent(&sampler->census, &sampler->table));

	if (!growing && length_ns && affordable)
		return open_window(sampler, now_ns, length_ns);
	return wait_from(sampler, now_ns);
}

int64_t sampler_run_phase(struct sampler *sampler, int64_t now_ns)
{
	static int64_t (*const phases[])(struct sampler *, int64_t) = {
		[PHASE_WAIT] = wait_for_work,
		[PHASE_MARK] = mark,
		[PHASE_SAMPLE] = sample,
		[PHASE_READ] = read_bits,
	};

	return phases[sampler->phase](sampler, now_ns);
}
