#include "sampler.h"

#include "findings.h"
#include "gil.h"
#include "host.h"
#include "phases.h"

/* Between exchanges with the server: normally, and while a report is being sent in parts. */
#define UPLINK_PERIOD_NS NS_PER_SECOND
#define UPLINK_BUSY_NS (5 * NS_PER_MS)
/* Between checks of mem_pressure. Shorter starts sooner, and reads sysfs more often. */
#define PRESSURE_PERIOD_NS NS_PER_SECOND
/*
 * The first scan of a heap costs in proportion to its size, so it is paid from a one-off credit and
 * not from income. A larger credit gives more windows early on, and makes the start more expensive.
 */
#define CREDIT_NS_PER_GIB (400 * NS_PER_MS)
/* A smaller heap gets the credit of one of this size: for the program, and for our threads. */
#define MIN_AGING_GIB 1.0
#define MIN_THREAD_GIB 0.25
/*
 * An idle process earns as if it ran for one part in this many of the time. Fewer parts notice
 * sooner that an idle worker has woken, and cost more in a server that has many of them.
 */
#define IDLE_PARTS 16

/* How `overhead` is divided among the three budgets. Reading the bits is the largest cost. */
#define AGING_SHARE 0.3
#define WATCH_SHARE 0.1
#define THREAD_SHARE 0.6

/* Our own demotions free fast memory, so pressure must have been gone for a while. */
enum {
	/*
	 * Sampling stops this many windows after memory pressure has ended. Our own demotions end
	 * the pressure, so fewer would make sampling flap; more samples for longer in vain.
	 */
	CALM_WINDOWS = 20
};

/* On a slow machine the first windows get what they turn out to need, up to so many credits. */
enum {
	/*
	 * On a slow machine the credit may not cover even one scan. So the first windows get what
	 * they turn out to need, up to MAX_CREDITS times the usual credit.
	 */
	FIRST_WINDOWS = 2,
	MAX_CREDITS = 32
};

/*
 * mremap() fails on a split mapping. mmap.resize() would raise an error, but it runs under the GIL,
 * so holding the GIL keeps it out. The other caller, realloc(), falls back to copying.
 */
static void begin_vma_split(struct app_hooks *hooks)
{
	struct sampler *sampler = container_of(hooks, struct sampler, hooks);

	if (sampler->splits_under_gil)
		gil_hold();
}

static void end_vma_split(struct app_hooks *hooks)
{
	struct sampler *sampler = container_of(hooks, struct sampler, hooks);

	if (sampler->splits_under_gil)
		gil_release();
}

/* A reading is abandoned when the sampler is stopped, or when a full collection sets the bits. */
static bool should_abort(struct app_hooks *hooks)
{
	struct sampler *sampler = container_of(hooks, struct sampler, hooks);

	if (sampler->stopping)
		return true;
	if (sampler->forecast.ignores_collections)
		return false;
	/* A young collection looks the same at first, but is over in a moment. */
	for (int i = 0; i < 20 && collector_may_be_in_full_collection(); i++)
		usleep(100);

	struct heap_state heap = collector_read_state();

	return heap.collecting || heap.full_collections != sampler->forecast.last.full_collections;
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

	sampler->aging.budget.share = AGING_SHARE * overhead;
	sampler->thread_budget.share = THREAD_SHARE * overhead;
	sampler->watch.budget = (struct budget){ .share = WATCH_SHARE * overhead,
						 .limit_ns = NS_PER_SECOND,
						 .balance_ns = 50 * NS_PER_MS };
	sampler->earned_at_ns = monotonic_ns();
	sampler->earned_cpu_ns = clock_ns(CLOCK_PROCESS_CPUTIME_ID);
}

struct sampler *sampler_new(const struct settings *settings, struct sampler *parent)
{
	struct sampler *sampler = calloc(1, sizeof(*sampler));

	if (!sampler || !open_uplink(&sampler->uplink, settings)) {
		free(sampler);
		return NULL;
	}
	sampler->settings = *settings;
	sampler->hooks = (struct app_hooks){ begin_vma_split, end_vma_split, should_abort };
	sampler->aging.return_rate = -1;
	sampler->forecast = (struct forecast){ .last = collector_read_state(),
					       .peak_bytes = host_anonymous_bytes() };
	sampler->frozen_bytes = sampler->forecast.peak_bytes;
	sampler->heap_disturbed = true;
	sampler->step_due_ns = monotonic_ns() + MIN(settings->interval_ns, UPLINK_PERIOD_NS / 2);
	open_budgets(sampler);
	pages_init(&sampler->table);
	sampler->table.graded = settings->grades;
	/* We cannot see whether a subinterpreter has imported mmap, so assume that it has. */
	sampler->splits_under_gil = !settings->sees_objects;
	pthread_mutex_init(&sampler->snapshot_lock, NULL);
	for (size_t i = 0; i < NR_SOURCES; i++)
		sampler->state.sources[i] =
			settings->sources & 1U << i ? SOURCE_UNTRIED : SOURCE_OFF;
	sampler->snapshot = sampler->state;
	if (parent) {
		sampler->inventory = take_pointer(parent->inventory);
		sampler->marked = parent->marked;
		sampler->splits_under_gil = parent->splits_under_gil;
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
	snprintf(sampler->snapshot.registration.error, SENTENCE_SIZE,
		 "cannot start the sampling thread: %s", strerror(-error));
	pthread_mutex_unlock(&sampler->snapshot_lock);
}

/* Withdraw all temperatures, since they would go stale without further windows. */
static void suspend_sampling(struct sampler *sampler)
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
		suspend_sampling(sampler);
	sampler->state.active = active;
	findings_publish(sampler);
}

/* The credit follows the heap's peak size, so growth brings more of it. */
static void extend_credit(struct sampler *sampler)
{
	double gibibytes = (double)sampler->forecast.peak_bytes / GIB;
	int64_t thread_ns = (int64_t)(2 * MAX(gibibytes, MIN_THREAD_GIB) * CREDIT_NS_PER_GIB);

	if (sampler->state.windows < FIRST_WINDOWS)
		thread_ns = CLAMP(sampler->thread_budget.spent_ns * 5 / 4, thread_ns,
				  MAX_CREDITS * thread_ns);
	budget_extend(&sampler->thread_budget, thread_ns);
	budget_extend(&sampler->aging.budget,
		      (int64_t)(MAX(gibibytes, MIN_AGING_GIB) * CREDIT_NS_PER_GIB));
}

/* Income follows the program's CPU time, up to one core. An idle program earns a little too. */
static void earn(struct sampler *sampler, int64_t now_ns)
{
	int64_t cpu_ns = clock_ns(CLOCK_PROCESS_CPUTIME_ID),
		wall_ns = now_ns - sampler->earned_at_ns;
	int64_t run_ns = CLAMP(cpu_ns - sampler->earned_cpu_ns, wall_ns / IDLE_PARTS, wall_ns);

	extend_credit(sampler);
	budget_earn(&sampler->aging.budget, run_ns);
	budget_earn(&sampler->watch.budget, run_ns);
	budget_earn(&sampler->thread_budget, run_ns);
	sampler->earned_at_ns = now_ns;
	sampler->earned_cpu_ns = cpu_ns;
}

static void serve_uplink(struct sampler *sampler, int64_t now_ns)
{
	struct snapshot *state = &sampler->state;
	struct findings findings = { &sampler->table, sampler->inventory, state->utilisation,
				     &state->warnings };
	bool busy = uplink_serve(&sampler->uplink, &findings);

	sampler->uplink_due_ns = now_ns + (busy ? UPLINK_BUSY_NS : UPLINK_PERIOD_NS);
	state->registration = sampler->uplink.registration;
	state->samples = sampler->watch.nr_samples;
	state->writes = sampler->watch.nr_writes;
	state->named = sampler->watch.nr_named;
	state->program_ns = sampler->aging.budget.spent_ns + sampler->watch.budget.spent_ns;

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
	/* Report a little early if that saves waking up again. */
	if (now_ns + UPLINK_PERIOD_NS / 2 >= sampler->uplink_due_ns)
		serve_uplink(sampler, monotonic_ns());
	return sampler->state.active ? MIN(sampler->step_due_ns, sampler->uplink_due_ns)
				     : sampler->uplink_due_ns;
}
