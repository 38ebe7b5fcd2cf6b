/*
 * phases.c - waiting for a quiet moment, opening a window, sampling during it and reading its
 * result.
 *
 * Each step returns the time at which the next is due, and none sleeps for long. A window counts
 * only if the program alone has set the accessed bits, so one that overlaps a full collection is
 * discarded, and none opens while the heap is growing or being marked.
 */
#include "phases.h"

#include "findings.h"
#include "gil.h"
#include "marking_phase.h"
#include "refine.h"

/* Between polls while waiting to open a window. Shorter finds gaps between collections sooner. */
#define MAX_WAIT_NS (250 * NS_PER_MS)
/* The same while the budget is overdrawn. Each wake-up adds to the debt. */
#define DEBT_WAIT_NS NS_PER_SECOND
/* The same while a full collection runs. The best time for a window is just after one. */
#define COLLECTION_WAIT_NS (50 * NS_PER_MS)
/* How often the busiest threads are chosen anew. Each choice reopens their perf events. */
#define THREAD_CHOICE_NS (30 * NS_PER_SECOND)

enum {
	/*
	 * If no window completes within this many of a full collection, cold pages become unknown.
	 * Fewer leaves more to the server's own sources; more trusts stale findings for longer.
	 */
	UNCHECKED_WINDOWS = 2,
	/*
	 * Only a window that clears this many bits is extended for a slow loop (loop_detector.h). A
	 * smaller one is cheaper to repeat than to watch.
	 */
	LARGE_CLEARING_PAGES = 128 * MIB / PAGE_BYTES,
	/*
	 * Up to four times the window's length. More finds slower loops, and delays the first
	 * report.
	 */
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

static bool is_full_collection_running(const struct sampler *sampler)
{
	return !sampler->forecast.ignores_collections && collector_may_be_in_full_collection();
}

static void look_for_mmap_module(void *argument)
{
	struct sampler *sampler = argument;

	sampler->splits_under_gil = PyDict_GetItemString(PyImport_GetModuleDict(), "mmap");
}

static void notice_mmap_module(struct sampler *sampler)
{
	if (!sampler->splits_under_gil)
		gil_call(look_for_mmap_module, sampler);
}

/*
 * Samples of writes have not been shown to improve placement. So unless the user asks for them,
 * they only replace missing accessed bits, or explain a heap that is mostly hot.
 */
static bool wants_writes(const struct sampler *sampler)
{
	return sampler->settings.grades || !has_accessed_bits(sampler) ||
	       findings_show_mostly_hot(sampler);
}

static void close_write_sources(struct sampler *sampler)
{
	int *sources = sampler->state.sources;

	faults_close(&sampler->watch.faults);
	writes_close(&sampler->watch.writes);
	sampler->threads_chosen_at_ns = 0;
	for (size_t i = SOURCE_USERFAULTFD; i <= SOURCE_FAULTS; i++)
		if (sources[i] == 0 || sources[i] == SOURCE_UNTRIED)
			sources[i] = SOURCE_NOT_NEEDED;
}

static void probe_accessed_bits(struct sampler *sampler)
{
	int *sources = sampler->state.sources;

	/* A failed self-test is repeated, since the kernel's own page aging can cause one. */
	if (sources[SOURCE_ACCESSED] == SOURCE_UNTRIED || sources[SOURCE_ACCESSED] < 0) {
		int64_t touch_ns = accessed_probe(&sampler->hooks);

		if (touch_ns != -EINTR)
			sources[SOURCE_ACCESSED] = (int)MIN(touch_ns, 0);
		sampler->aging.touch_ns = MAX(touch_ns, 0);
	}
}

/* Prefer userfaultfd to soft-dirty bits. Fault addresses are useful only with one of the two. */
static void probe_write_sources(struct sampler *sampler, int64_t now_ns)
{
	int *sources = sampler->state.sources;
	struct writes *writes = &sampler->watch.writes;

	if (!wants_writes(sampler)) {
		close_write_sources(sampler);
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
	/* With no page to watch, only the last poll is needed, to keep time. */
	sampler->poll = sampler->watch.count ? 0 : WATCH_POLLS - 1;
	return sampler->armed_at_ns + watch_poll_delay_ns(sampler->poll, sampler->sample_ns);
}

static void allow_extensions(struct sampler *sampler)
{
	bool is_large =
		has_accessed_bits(sampler) && sampler->aging.nr_expected >= LARGE_CLEARING_PAGES;

	sampler->window_may_extend = is_large && !sampler->window_is_cut;
	sampler->loop.extensions = 0;
	if (sampler->window_may_extend)
		sampler->loop.first = count_referenced_pages();
}

/* A window is extended while a loop is still reaching new pages and no collection is near. */
static bool extend_window(struct sampler *sampler)
{
	int64_t room_ns = window_ns(sampler) / 2;

	if (!sampler->window_may_extend)
		return false;
	if (sampler->loop.extensions >= MAX_EXTENSIONS ||
	    forecast_window_ns(&sampler->forecast, room_ns) < room_ns)
		sampler->window_may_extend = false;
	else
		sampler->window_may_extend =
			loop_continues(&sampler->loop, count_referenced_pages());
	return sampler->window_may_extend;
}

static int64_t open_window(struct sampler *sampler, int64_t now_ns, int64_t length_ns)
{
	notice_mmap_module(sampler);
	probe_accessed_bits(sampler);
	probe_write_sources(sampler, now_ns);
	if (sampler->state.sources[SOURCE_ACCESSED] == SOURCE_UNTRIED)
		return wait_from(sampler, now_ns);

	bool survey_is_stale =
		sampler->heap_disturbed || now_ns - sampler->surveyed_at_ns > MAX_WAIT_NS;

	if (survey_is_stale && survey(sampler))
		return wait_from(sampler, now_ns);
	if (has_accessed_bits(sampler))
		aging_clear(&sampler->aging, &sampler->table);
	watch_begin(&sampler->watch, &sampler->table, !has_accessed_bits(sampler), &sampler->hooks);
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
	findings_publish(sampler);
	sampler->phase = PHASE_WAIT;
	return now_ns;
}

static int64_t sample(struct sampler *sampler, int64_t now_ns)
{
	watch_poll(&sampler->watch, sampler->sample, sampler->poll);
	if (++sampler->poll < WATCH_POLLS)
		return sampler->armed_at_ns +
		       watch_poll_delay_ns(sampler->poll, sampler->sample_ns);
	if (sampler_poll_heap(sampler))
		return discard_window(sampler, now_ns);
	/* The loop detector compares the last quarter of the window with the whole of it. */
	if (++sampler->sample == HISTORY * 3 / 4 && sampler->window_may_extend)
		sampler->loop.last = count_referenced_pages();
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
		aging_update(&sampler->aging, &sampler->table, sampler->window_is_cut,
			     loop_missing_windows(&sampler->loop));
	state->nr_watched = watch->count;
	memcpy(state->watched, watch->pages, sizeof(state->watched));
	memcpy(state->activity, watch->activity, sizeof(state->activity));
	state->windows++;
	if (!sampler->window_is_cut)
		sampler->collections_since_window = 0;
	watch_end(watch);
	findings_publish(sampler);
}

/*
 * After a full collection a program allocates from pages that were idle. If we cannot check them,
 * we stop calling them cold, so that the server's own samples decide.
 */
static void withdraw_unchecked(struct sampler *sampler)
{
	sampler->unchecked_since_ns = 0;
	aging_withdraw_unchecked(&sampler->table);
	findings_publish(sampler);
}

static int64_t read_bits(struct sampler *sampler, int64_t now_ns)
{
	if (sampler_poll_heap(sampler))
		return discard_window(sampler, now_ns);
	if (is_full_collection_running(sampler) || forecast_is_growing(&sampler->forecast))
		return now_ns + MIN(sampler->settings.interval_ns, COLLECTION_WAIT_NS);
	if (extend_window(sampler))
		return now_ns + window_ns(sampler) / EXTENSIONS_PER_WINDOW;
	/*
	 * Each fork restarts a reading, so a program that forks often could run up debt without
	 * end.
	 */
	if (sampler->thread_budget.balance_ns < -2 * sampler->thread_budget.limit_ns)
		return now_ns + MAX_WAIT_NS;

	notice_mmap_module(sampler);
	int error = survey(sampler);

	if (!error && has_accessed_bits(sampler))
		error = refine_accessed_bits(&sampler->table, &sampler->hooks);
	if (error == -EINTR && sampler->stopping)
		return now_ns;
	if (error && error != -EINTR) {
		sampler->state.sources[SOURCE_ACCESSED] = error;
		watch_end(&sampler->watch);
		findings_publish(sampler);
		return wait_from(sampler, now_ns + window_ns(sampler));
	}
	/* What was read before a collection began is still valid. */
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
		sampler->frozen_bytes = sampler->forecast.peak_bytes;
	}
}

/* Freeze again once the heap has grown by an eighth and stopped growing. */
static void freeze_new_objects(struct sampler *sampler)
{
	if (!forecast_is_growing(&sampler->forecast) &&
	    sampler->forecast.peak_bytes >= sampler->frozen_bytes * 9 / 8)
		gil_call(freeze, sampler);
}

/* Memory that has never been observed may be looked at on borrowed time, up to one more credit. */
static bool can_afford_window(const struct sampler *sampler)
{
	const struct budget *budget = &sampler->thread_budget;

	if (budget->balance_ns >= 0)
		return true;
	if (budget->balance_ns <= -budget->limit_ns || !has_accessed_bits(sampler))
		return false;
	return aging_is_urgent(&sampler->aging, &sampler->table);
}

static int64_t wait_for_work(struct sampler *sampler, int64_t now_ns)
{
	if (sampler_poll_heap(sampler) &&
	    ++sampler->collections_since_window == FREQUENT_COLLECTIONS)
		findings_publish(sampler);
	if (sampler->unchecked_since_ns &&
	    now_ns - sampler->unchecked_since_ns > UNCHECKED_WINDOWS * window_ns(sampler))
		withdraw_unchecked(sampler);
	if (is_full_collection_running(sampler))
		return now_ns + MIN(sampler->settings.interval_ns, COLLECTION_WAIT_NS);

	if (sampler->settings.freezes && sampler->settings.sees_objects)
		freeze_new_objects(sampler);

	bool growing = forecast_is_growing(&sampler->forecast);
	int64_t length_ns = forecast_window_ns(&sampler->forecast, window_ns(sampler));

	/* A program that never stops collecting still gets its one marking. */
	if ((length_ns || !sampler->inventory) && sampler_begin_marking(sampler, now_ns))
		return now_ns;

	bool affordable = can_afford_window(sampler);

	if (!growing && length_ns && affordable)
		return open_window(sampler, now_ns, length_ns);
	/* Waking up costs too, so a process in debt does it seldom. */
	if (!affordable)
		return now_ns + MIN(window_ns(sampler), DEBT_WAIT_NS);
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
