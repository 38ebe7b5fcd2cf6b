/* sampler.c - sampling one process's loads, at a period that keeps to the overhead budget. */
#include "server/sources/pmu/pmu.h"
#include "server/sources/pmu/probe.h"
#include "server/sources/thread_set.h"
#include "server/workload/budget.h"

enum {
	/* What one sample is assumed to cost the process. It has not been measured on hardware. */
	SAMPLE_COST_NS = 4000,
	/*
	 * The most for one process, however many threads it has. It bounds the server's own work.
	 */
	SAMPLES_PER_SECOND = 20000,
	/* Sampling starts at this many times the shortest period, and adapts from there. */
	FIRST_PERIOD_FACTOR = 20,
	/*
	 * The period shrinks by at most this factor in a round, so one quiet round causes no flood.
	 */
	FASTEST_SHRINK = 4,
};

struct thread {
	struct sampled_thread sampled;
	struct probe probe;
};

struct sampler {
	struct thread_set set;
	uint64_t received; /* in this round, with those that were lost */
	bool throttled;
	int64_t user_ns; /* of the process, as of the last round */
	struct window window;
	sample_list samples;
};

static int open_thread(pid_t id, uint64_t period, struct sampled_thread **sampled)
{
	autofree struct thread *thread = xnew(struct thread);
	int error = probe_open(&thread->probe, &pmu.setup, id, period);

	if (error)
		return error;
	thread->sampled.ring = &thread->probe.ring;
	*sampled = &take_pointer(thread)->sampled;
	return 0;
}

static void close_thread(struct sampled_thread *sampled)
{
	struct thread *thread = container_of(sampled, struct thread, sampled);

	probe_close(&thread->probe);
	free(thread);
}

static void set_period(struct sampled_thread *sampled, uint64_t period)
{
	probe_set_period(&container_of(sampled, struct thread, sampled)->probe, period);
}

static void account(struct sampler *sampler, struct perf_ring *ring)
{
	sampler->set.process->sample_events += sampler->window.samples;
	sampler->received += sampler->window.samples + ring->lost;
	sampler->throttled = sampler->throttled || ring->throttled;
	pmu.lost += ring->lost;
	pmu.throttled += ring->throttled;
	ring->lost = ring->throttled = 0;
}

/*
 * Both tiers get the same MLP. If they were measured in different ways, moving a page would change
 * its value, and it would be moved back. The CHAs' figure is that of the whole machine. Beside a
 * stream it makes a pointer chase look cheap, so it is never used under a slowdown budget.
 */
static void read_thread(struct sampled_thread *sampled)
{
	struct sampler *sampler = container_of(sampled->set, struct sampler, set);
	struct process *process = sampler->set.process;
	struct window *window = &sampler->window;
	size_t kept = 0;

	probe_read(&container_of(sampled, struct thread, sampled)->probe, window);
	account(sampler, sampled->ring);
	if (!window->loads.count)
		return;
	if (window->mlp <= 0 && !process->space.service->limits.has_max_slowdown)
		window->mlp = cha_mlp(&pmu.cha);
	sampler->samples.count = 0;
	window_weigh(window, process->space.map, &process->workloads->host->topology.costs, pmu.ghz,
		     &sampler->samples);
	vec_each(sample, &sampler->samples)
		if (mappings_find(process_mappings(process), sample->address >> PAGE_SHIFT))
			sampler->samples.items[kept++] = *sample;
	process_take_samples(process, sampler->samples.items, kept);
}

/* Under a max-slowdown, half of the sampling budget is set aside for the harm done to caches. */
static double budget_for_interrupts(const struct service *service)
{
	return budget_for_sampling(service) / (service->limits.has_max_slowdown ? 2 : 1);
}

/* Every miss in user mode is counted, so only the time in the kernel is unexplained. */
static void note_costs(struct sampler *sampler)
{
	struct service_cost *cost = &sampler->set.process->space.service->cost;
	int64_t user_ns = MAX(process_user_ns(sampler->set.process), sampler->user_ns);

	audit_note_time(&cost->audit,
			(struct time_account){ .explained_ns = user_ns - sampler->user_ns });
	sampler->user_ns = user_ns;
	cost->audit.counts_misses = true;
	cost->sampling_ns.round += (double)sampler->received * SAMPLE_COST_NS;
}

/* Scale the period by the ratio of the samples received to those that the budget allows. */
static void adapt_period(struct sampler *sampler)
{
	const struct process *process = sampler->set.process;
	const struct config *config = process->workloads->config;
	double apart_ns = MAX(SAMPLE_COST_NS / budget_for_interrupts(process->space.service),
			      process->space.service->class.sample_interval_us * 1e3);
	double wanted = MIN(process->busy_ns / apart_ns, SAMPLES_PER_SECOND * config->interval_s);
	double factor =
		MAX(sampler->received / wanted, sampler->throttled ? 2 : 1.0 / FASTEST_SHRINK);

	/* A process that hardly ran says little about its rate of misses. */
	if (wanted < FASTEST_SHRINK || (factor > 0.8 && factor < 1.1))
		return;
	thread_set_change_period(&sampler->set,
				 pmu_period(&pmu.setup, sampler->set.period * factor));
}

bool pmu_poll(void *state, struct error *reason)
{
	struct sampler *sampler = state;

	if (!thread_set_poll(&sampler->set, reason))
		return false;
	if (sampler->set.process->busy_ns) {
		note_costs(sampler);
		adapt_period(sampler);
		sampler->received = 0;
		sampler->throttled = false;
	}
	return true;
}

void pmu_detach(void *state)
{
	struct sampler *sampler = state;

	thread_set_close(&sampler->set);
	vec_free(&sampler->window.loads);
	vec_free(&sampler->samples);
	free(sampler);
}

void *pmu_attach(struct process *process, struct error *reason unused_parameter)
{
	/* A probe has a descriptor for its ring, its group's leader, and each counter. */
	static const struct thread_operations operations = { .rings = 3 + QUEUE_EVENTS,
							     .open = open_thread,
							     .close = close_thread,
							     .read = read_thread,
							     .set_period = set_period };
	struct sampler *sampler = xnew(struct sampler);

	sampler->user_ns = process_user_ns(process);
	thread_set_open(&sampler->set, process, &operations,
			pmu_period(&pmu.setup, pmu.setup.min_period * FIRST_PERIOD_FACTOR));
	return sampler;
}
