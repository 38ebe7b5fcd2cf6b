/* phases.c - the steps of the pipeline. Each gives the time at which the next is due. */
#include "sampler.h"

#include "gil.h"
#include "host.h"
#include "refine.h"

#define MAX_WAIT_NS (250 * NS_PER_MS)
#define MAX_REST_NS NS_PER_SECOND
#define COLLECTION_WAIT_NS (10 * NS_PER_MS)
#define THREAD_CHOICE_NS (30 * NS_PER_SECOND)

enum {
	/* What a collection keeps us from checking lapses after this. Fewer leaves more to the
	 * server. */
	UNCHECKED_WINDOWS = 2,
	/* A window that clears this many bits may be extended, to four times its length. */
	LARGE_LOOK_PAGES = 128 * MIB / PAGE_BYTES,
	MAX_EXTENSIONS = 3 * EXTENSIONS_PER_WINDOW,
};

static bool has_accessed_bits(const struct sampler *sampler)
{
	return sampler->state.sources[SOURCE_ACCESSED] == 0;
}

static int64_t wait_from(struct sampler *sampler, int64_t now_ns)
{
	sampler->phase = PHASE_WAIT;
	return now_ns + MIN(sampler->settings.interval_ns, MAX_WAIT_NS);
}

bool sampler_take_pulse(struct sampler *sampler)
{
	struct pulse pulse = collector_pulse();

	pulse.now_ns = monotonic_ns();
	pulse.heap_bytes = host_anonymous_bytes();
	pulse.object_bytes = sampler->inventory ? sampler->marked.object_bytes : UINT64_MAX;

	bool collected = rhythm_follow(&sampler->rhythm, pulse, window_ns(sampler));

	if (collected)
		census_spoil(&sampler->census, &sampler->table);
	if (collected && !sampler->unchecked_since_ns)
		sampler->unchecked_since_ns = pulse.now_ns;
	if (collected || rhythm_is_growing(&sampler->rhythm))
		sampler->heap_disturbed = true;
	return collected;
}

static bool is_being_spoilt(const struct sampler *sampler)
{
	return !sampler->rhythm.harmless && collector_may_be_in_full_collection();
}

static void look_for_mmap_module(void *argument)
{
	struct sampler *sampler = argument;

	sampler->reshapes_under_gil = PyDict_GetItemString(PyImport_GetModuleDict(), "mmap");
}

static void notice_mmap_module(struct sampler *sampler)
{
	if (!sampler->reshapes_under_gil)
		gil_call(look_for_mmap_module, sampler);
}

/* Samples of writes do not improve placement, so by default they only stand in or diagnose. */
static bool wants_writes(const struct sampler *sampler)
{
	return sampler->settings.grades || !has_accessed_bits(sampler) ||
	       sampler_is_crowded(sampler);
}

static void rest_write_sources(struct sampler *sampler)
{
	int *sources = sampler->state.sources;

	faults_close(&sampler->watch.faults);
	writes_close(&sampler->watch.writes);
	sampler->threads_chosen_at_ns = 0;
	for (size_t i = SOURCE_USERFAULTFD; i <= SOURCE_FAULTS; i++)
		if (sources[i] == 0 || sources[i] == SOURCE_UNTRIED)
			sources[i] = SOURCE_NOT_NEEDED;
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
	if (!wants_writes(sampler)) {
		rest_write_sources(sampler);
		return;
	}
	for (size_t i = SOURCE_USERFAULTFD; !writes->source && i <= SOURCE_FAULTS; i++)
		if (sources[i] == SOURCE_NOT_NEEDED)
			sources[i] = SOURCE_UNTRIED;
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
	if (sampler_take_pulse(sampler))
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

/* After a collection a program allocates from other pages, and the server's samples see that first.
 */
static void withdraw_unchecked(struct sampler *sampler)
{
	sampler->unchecked_since_ns = 0;
	census_withdraw_unchecked(&sampler->table);
	sampler_publish_findings(sampler);
}

static int64_t read_bits(struct sampler *sampler, int64_t now_ns)
{
	if (sampler_take_pulse(sampler))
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
	if (sampler->unchecked_since_ns)
		withdraw_unchecked(sampler);
	sampler->surveyed_at_ns = monotonic_ns();
	sampler->phase = PHASE_WAIT;
	return now_ns;
}

static void freeze(void *argument)
{
	struct sampler *sampler = argument;

	if (!collector_is_running()) {
		collector_freeze();
		sampler->frozen_bytes = sampler->rhythm.peak_bytes;
	}
}

static void freeze_new_objects(struct sampler *sampler)
{
	if (!rhythm_is_growing(&sampler->rhythm) &&
	    sampler->rhythm.peak_bytes >= sampler->frozen_bytes * 9 / 8)
		gil_call(freeze, sampler);
}

static int64_t wait_for_work(struct sampler *sampler, int64_t now_ns)
{
	if (sampler_take_pulse(sampler) &&
	    ++sampler->collections_since_window == CROWDING_COLLECTIONS)
		sampler_publish_findings(sampler);
	if (sampler->unchecked_since_ns &&
	    now_ns - sampler->unchecked_since_ns > UNCHECKED_WINDOWS * window_ns(sampler))
		withdraw_unchecked(sampler);
	if (is_being_spoilt(sampler))
		return now_ns + MIN(sampler->settings.interval_ns, 5 * COLLECTION_WAIT_NS);

	if (sampler->settings.freezes && sampler->settings.sees_objects)
		freeze_new_objects(sampler);

	bool growing = rhythm_is_growing(&sampler->rhythm);
	int64_t length_ns = rhythm_window_ns(&sampler->rhythm, window_ns(sampler));

	/* A program that never stops collecting still gets its one marking. */
	if ((length_ns || !sampler->inventory) && sampler_begin_marking(sampler, now_ns))
		return now_ns;

	const struct budget *budget = &sampler->own_budget;
	bool affordable = budget->balance_ns >= 0 ||
			  (budget->balance_ns > -budget->limit_ns && has_accessed_bits(sampler) &&
			   census_is_urgent(&sampler->census, &sampler->table));

	if (!growing && length_ns && affordable)
		return open_window(sampler, now_ns, length_ns);
	/* Waking up costs too, so a process in debt does it seldom. */
	if (!affordable)
		return now_ns + MIN(window_ns(sampler), MAX_REST_NS);
	return wait_from(sampler, now_ns);
}

int64_t sampler_run_phase(struct sampler *sampler, int64_t now_ns)
{
	static int64_t (*const phases[])(struct sampler *, int64_t) = {
		[PHASE_WAIT] = wait_for_work,
		[PHASE_MARK] = sampler_mark,
		[PHASE_SAMPLE] = sample,
		[PHASE_READ] = read_bits,
	};

	return phases[sampler->phase](sampler, now_ns);
}
