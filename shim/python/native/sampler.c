#include "sampler.h"

#include "gil.h"
#include "host.h"

#define UPLINK_PERIOD_NS NS_PER_SECOND
#define UPLINK_BUSY_NS (5 * NS_PER_MS)
#define PRESSURE_PERIOD_NS NS_PER_SECOND
/* Looking at a heap for the first time costs by its size, and is not held to the running budget. */
#define CREDIT_NS_PER_GIB (400 * NS_PER_MS)
/* The least that a heap counts as: for the program's credit, and for our own. */
#define MIN_CENSUS_GIB 1.0
#define MIN_OWN_GIB 0.25
/* An idle process earns as if it ran for one part in this many. A server has many such workers. */
#define IDLE_PARTS 16

/* How the overhead is shared out. */
#define CENSUS_SHARE 0.3
#define WATCH_SHARE 0.1
#define OWN_SHARE 0.6

#define CROWDED_HOT_SHARE 0.7
#define SCATTERED_UTILISATION 0.4
#define SMALL_HEAP_BYTES (32 * MIB)

/* Our own demotions free fast memory, so pressure must have been gone for a while. */
enum {
	CALM_WINDOWS = 20
};

/* On a slow machine the first windows get what they turn out to need, up to so many credits. */
enum {
	FIRST_WINDOWS = 2,
	MAX_CREDITS = 32
};

/* mmap.resize() holds the GIL. The other user of mremap(), realloc(), copes by copying. */
static void begin_reshaping(struct application *application)
{
	struct sampler *sampler = container_of(application, struct sampler, application);

	if (sampler->reshapes_under_gil)
		gil_hold();
}

static void end_reshaping(struct application *application)
{
	struct sampler *sampler = container_of(application, struct sampler, application);

	if (sampler->reshapes_under_gil)
		gil_release();
}

static bool interrupts(struct application *application)
{
	struct sampler *sampler = container_of(application, struct sampler, application);

	if (sampler->stopping || sampler->rhythm.harmless)
		return sampler->stopping;
	/* A young collection looks the same at first, but is over in a moment. */
	for (int i = 0; i < 20 && collector_may_be_in_full_collection(); i++)
		usleep(100);

	struct pulse pulse = collector_pulse();

	return pulse.collecting || pulse.full_collections != sampler->rhythm.last.full_collections;
}

static bool open_uplink(struct uplink *uplink, const struct settings *settings)
{
	struct tier_shim_options options = {
		.size = sizeof(options),
		.runtime =
			"python " Py_STRINGIFY(PY_MAJOR_VERSION) "." Py_STRINGIFY(PY_MINOR_VERSION),
		.class_name = settings->class_name,
		.policy = settings->policy,
		.slow_nodes = settings->slow_nodes,
		.nr_slow_nodes = settings->nr_slow_nodes,
	};

	return uplink_open(uplink, &options);
}

static void open_budgets(struct sampler *sampler)
{
	double overhead = sampler->settings.overhead;

	sampler->census.budget.share = CENSUS_SHARE * overhead;
	sampler->own_budget.share = OWN_SHARE * overhead;
	sampler->watch.budget = (struct budget){ .share = WATCH_SHARE * overhead,
						 .limit_ns = NS_PER_SECOND,
						 .balance_ns = 50 * NS_PER_MS };
	sampler->paid_at_ns = monotonic_ns();
	sampler->paid_cpu_ns = clock_ns(CLOCK_PROCESS_CPUTIME_ID);
}

struct sampler *sampler_new(const struct settings *settings, struct sampler *parent)
{
	struct sampler *sampler = calloc(1, sizeof(*sampler));

	if (!sampler || !open_uplink(&sampler->uplink, settings)) {
		free(sampler);
		return NULL;
	}
	sampler->settings = *settings;
	sampler->application = (struct application){ begin_reshaping, end_reshaping, interrupts };
	sampler->census.return_rate = -1;
	sampler->rhythm =
		(struct rhythm){ .last = collector_pulse(), .peak_bytes = host_anonymous_bytes() };
	sampler->frozen_bytes = sampler->rhythm.peak_bytes;
	sampler->heap_disturbed = true;
	sampler->step_due_ns = monotonic_ns() + MIN(settings->interval_ns, UPLINK_PERIOD_NS / 2);
	open_budgets(sampler);
	pages_init(&sampler->table);
	sampler->table.graded = settings->grades;
	/* A subinterpreter's modules are out of our sight. */
	sampler->reshapes_under_gil = !settings->sees_objects;
	pthread_mutex_init(&sampler->snapshot_lock, NULL);
	for (size_t i = 0; i < NR_SOURCES; i++)
		sampler->state.sources[i] =
			settings->sources & 1U << i ? SOURCE_UNTRIED : SOURCE_OFF;
	sampler->snapshot = sampler->state;
	if (parent) {
		sampler->inventory = take_pointer(parent->inventory);
		sampler->marked = parent->marked;
		sampler->reshapes_under_gil = parent->reshapes_under_gil;
		sampler->state.objects = parent->state.objects;
	}
	return sampler;
}

void sampler_free(struct sampler *sampler, bool forked)
{
	tier_shim_close(sampler->uplink.shim);
	writes_close(&sampler->watch.writes);
	if (forked)
		pthread_mutex_init(&sampler->table.lock, NULL);
	else
		faults_close(&sampler->watch.faults);
	pages_forget(&sampler->table);
	free(sampler->marking.inventory);
	free(sampler->inventory);
	free(sampler);
}

void sampler_note_failure(struct sampler *sampler, int error)
{
	pthread_mutex_lock(&sampler->snapshot_lock);
	snprintf(sampler->snapshot.standing.error, SENTENCE_SIZE,
		 "cannot start the sampling thread: %s", strerror(-error));
	pthread_mutex_unlock(&sampler->snapshot_lock);
}

static printf_like(2, 3) void warn(struct warnings *warnings, const char *format, ...)
{
	va_list arguments;

	if (warnings->count == MAX_WARNINGS)
		return;
	va_start(arguments, format);
	vsnprintf(warnings->text[warnings->count++], SENTENCE_SIZE, format, arguments);
	va_end(arguments);
}

static double hot_share_of(struct page_totals pages)
{
	return (double)pages.hot / (double)MAX(pages.hot + pages.cold + pages.unknown, 1);
}

bool sampler_is_crowded(const struct sampler *sampler)
{
	struct page_totals pages = sampler->state.pages;

	return (pages.hot + pages.cold) * PAGE_BYTES >= SMALL_HEAP_BYTES &&
	       hot_share_of(pages) >= CROWDED_HOT_SHARE;
}

static void warn_of_scatter(struct snapshot *state)
{
	double hot_share = hot_share_of(state->pages);

	if (state->utilisation > 0 && state->utilisation < SCATTERED_UTILISATION)
		warn(&state->warnings,
		     "hot objects are too scattered for page tiering to help: they lie on "
		     "%.0f%% of the pages but fill about %.0f%% of each; create objects that are "
		     "used together at the same time",
		     100 * hot_share, 100 * state->utilisation);
	else
		warn(&state->warnings,
		     "%.0f%% of the pages are in use, so tiering has little to move%s",
		     100 * hot_share,
		     state->utilisation > 0 ? ""
					    : "; hot objects may be scattered among cold ones");
}

void sampler_publish_findings(struct sampler *sampler)
{
	static const char *const obstacles[] = {
		[OBSTACLE_SWAP] = "counting objects would bring swapped memory back",
		[OBSTACLE_GIL] = "the host keeps the GIL (in uWSGI, use --enable-threads)",
		[OBSTACLE_SUBINTERPRETER] = "this is not the main interpreter",
		[OBSTACLE_LASTING_BITS] = "counting objects would make all shared pages look used",
	};
	struct snapshot *state = &sampler->state;

	state->pages = pages_totals(&sampler->table);
	state->utilisation = watch_utilisation(&sampler->watch);
	state->warnings.count = 0;
	if (sampler_is_crowded(sampler))
		warn_of_scatter(state);
	if (!state->active)
		warn(&state->warnings,
		     "not sampling, because this process can get more memory than "
		     "mem_pressure asks for");
	else if (state->sources[SOURCE_ACCESSED] < 0)
		warn(&state->warnings,
		     "cannot read accessed bits (%s), so nothing is reported as cold",
		     strerror(-state->sources[SOURCE_ACCESSED]));
	if (sampler->marking_obstacle)
		warn(&state->warnings, "types are missing or out of date, because %s",
		     obstacles[sampler->marking_obstacle]);
	if (sampler->census.shared_bits_last)
		warn(&state->warnings,
		     "shared pages that this process has ever used are unknown, because it may not "
		     "write /proc/self/clear_refs, as happens after a change of user");
	if (!sampler->rhythm.harmless && sampler->collections_since_window >= CROWDING_COLLECTIONS)
		warn(&state->warnings, "full garbage collections keep touching the whole heap; "
				       "start with freeze=True");
	sampler->uplink.summary_is_due = true;
	sampler->uplink_due_ns = 0;
}

/* What was reported would go stale, so it is withdrawn. */
static void go_dormant(struct sampler *sampler)
{
	watch_end(&sampler->watch);
	faults_close(&sampler->watch.faults);
	sampler->threads_chosen_at_ns = 0;
	for (size_t i = 0; i < sampler->table.blocks.count; i++) {
		struct block *block = sampler->table.blocks.items[i];

		block->tracked = block->observed = false;
		for (size_t page = 0; page < BLOCK_PAGES; page++) {
			block->flags[page] &= ~PAGE_OBSERVED;
			block_set_temperature(block, page, TIER_TEMPERATURE_UNKNOWN);
		}
	}
	sampler->heap_disturbed = true;
	sampler->phase = PHASE_WAIT;
}

static void follow_pressure(struct sampler *sampler, int64_t now_ns)
{
	const struct settings *settings = &sampler->settings;
	bool is_first = sampler->pressed_at_ns == 0;
	bool pressed = settings->pressure_bytes == UINT64_MAX ||
		       host_obtainable_bytes(settings->slow_nodes, settings->nr_slow_nodes) <
			       settings->pressure_bytes;

	if (pressed || is_first)
		sampler->pressed_at_ns = now_ns;
	sampler->pressure_due_ns = now_ns + PRESSURE_PERIOD_NS;

	bool calm =
		now_ns - sampler->pressed_at_ns > settings->interval_ns * HISTORY * CALM_WINDOWS;
	bool active = pressed || (sampler->state.active && !calm);

	if (active == sampler->state.active && !is_first)
		return;
	if (!active)
		go_dormant(sampler);
	sampler->state.active = active;
	sampler_publish_findings(sampler);
}

static void extend_credit(struct sampler *sampler)
{
	double gibibytes = (double)sampler->rhythm.peak_bytes / GIB;
	int64_t own_ns = (int64_t)(2 * MAX(gibibytes, MIN_OWN_GIB) * CREDIT_NS_PER_GIB);

	if (sampler->state.windows < FIRST_WINDOWS)
		own_ns = CLAMP(sampler->own_budget.spent_ns * 5 / 4, own_ns, MAX_CREDITS * own_ns);
	budget_extend(&sampler->own_budget, own_ns);
	budget_extend(&sampler->census.budget,
		      (int64_t)(MAX(gibibytes, MIN_CENSUS_GIB) * CREDIT_NS_PER_GIB));
}

/* By the program's CPU time, up to one core; an idle program earns a little too. */
static void earn(struct sampler *sampler, int64_t now_ns)
{
	int64_t cpu_ns = clock_ns(CLOCK_PROCESS_CPUTIME_ID), wall_ns = now_ns - sampler->paid_at_ns;
	int64_t run_ns = CLAMP(cpu_ns - sampler->paid_cpu_ns, wall_ns / IDLE_PARTS, wall_ns);

	extend_credit(sampler);
	budget_earn(&sampler->census.budget, run_ns);
	budget_earn(&sampler->watch.budget, run_ns);
	budget_earn(&sampler->own_budget, run_ns);
	sampler->paid_at_ns = now_ns;
	sampler->paid_cpu_ns = cpu_ns;
}

static void serve_uplink(struct sampler *sampler, int64_t now_ns)
{
	struct snapshot *state = &sampler->state;
	struct findings findings = { &sampler->table, sampler->inventory, state->utilisation,
				     &state->warnings };
	bool busy = uplink_serve(&sampler->uplink, &findings);

	sampler->uplink_due_ns = now_ns + (busy ? UPLINK_BUSY_NS : UPLINK_PERIOD_NS);
	state->standing = sampler->uplink.standing;
	state->samples = sampler->watch.nr_samples;
	state->writes = sampler->watch.nr_writes;
	state->named = sampler->watch.nr_named;
	state->program_ns = sampler->census.budget.spent_ns + sampler->watch.budget.spent_ns;

	pthread_mutex_lock(&sampler->snapshot_lock);
	sampler->snapshot = *state;
	pthread_mutex_unlock(&sampler->snapshot_lock);
}

int64_t sampler_step(struct sampler *sampler)
{
	int64_t now_ns = monotonic_ns();

	if (now_ns >= sampler->pressure_due_ns)
		follow_pressure(sampler, now_ns);
	if (sampler->state.active && now_ns >= sampler->step_due_ns) {
		if (sampler->phase == PHASE_WAIT || sampler->phase == PHASE_READ)
			earn(sampler, now_ns);
		sampler->step_due_ns = sampler_run_phase(sampler, now_ns);
	}
	/* Sooner than due if that saves a wake-up. */
	if (now_ns + UPLINK_PERIOD_NS / 2 >= sampler->uplink_due_ns)
		serve_uplink(sampler, monotonic_ns());
	return sampler->state.active ? MIN(sampler->step_due_ns, sampler->uplink_due_ns)
				     : sampler->uplink_due_ns;
}
