/*
 * timer.c - a sampler that estimates stall time without a PMU.
 *
 * Each thread is interrupted after a fixed amount of its CPU time, and that time is charged to the
 * page that it was waiting for. A page's share of the samples is then its share of the stall time,
 * with latency and parallelism already accounted for.
 *
 * timer_event.c opens the events, resolver.c finds the addresses, and timer_pace.c chooses the
 * period that keeps the interrupts within the overhead budget.
 */
#include <sys/ioctl.h>
#include <sys/sysinfo.h>

#include "common/clock.h"
#include "policies/heat/evidence.h"
#include "server/sources/resolver.h"
#include "server/sources/source.h"
#include "server/sources/thread_set.h"
#include "server/sources/timer_burst.h"
#include "server/sources/timer_cgroup.h"
#include "server/sources/timer_event.h"
#include "server/sources/timer_pace.h"
#include "server/workload/budget.h"

enum {
	/*
	 * Bounds on the rate for one thread and for one process, however large the budget. They
	 * limit the server's own work.
	 */
	SHORTEST_PERIOD_NS = 100000,
	SAMPLES_PER_SECOND = 20000,
	/*
	 * The cost of an interrupt is measured again after this long, and the wait doubles each
	 * time.
	 */
	FIRST_RECALIBRATION_S = 2,
	LONGEST_RECALIBRATION_S = 600,
	/*
	 * Lateness is averaged over this many samples. Fewer follow a change sooner, and are
	 * noisier.
	 */
	LATENESS_SAMPLES = 300,
	/*
	 * The most that is added to one sample. More unsampled time than this is some other
	 * thread's.
	 */
	MAX_LATENESS_NS = 1000000,
};

/*
 * Once a shim reports on this share of the memory, samples serve only as a check, at a lower rate.
 */
#define MOSTLY_REPORTED 0.8
/* Lateness below this share of the period is taken for noise. */
#define NOTABLE_LATENESS 0.05

struct thread {
	struct sampled_thread sampled;
	struct perf_ring ring;
};

/*
 * A timer that is throttled, or served late, fires less often than it was set to. Each sample then
 * stands for `ns` more than the period.
 */
struct lateness {
	uint64_t ns;
	int64_t user_ns; /* when the count began */
	double samples, sampled_ns;
};

struct timer {
	struct thread_set set;
	struct resolver *resolver;
	uint64_t interrupts;
	struct pace pace;
	struct burst burst;
	struct lateness lateness;
};

/* The measured cost of one interrupt, which all processes share. */
static struct {
	struct job job;
	uint64_t cost_ns, measured_ns, earlier_ns;
	unsigned rest_s;
	int64_t due_ms;
} calibration;

static void take_sample(const void *body, size_t size, void *context)
{
	struct timer *timer = context;
	const struct interrupt *interrupt = timer_event_interrupt(body, size);

	timer->set.process->sample_events++;
	timer->interrupts++;
	timer->lateness.samples++;
	timer->lateness.sampled_ns += timer->set.period;
	if (interrupt)
		resolver_add(timer->resolver, interrupt,
			     timer->set.period + (timer->burst.under_way ? 0 : timer->lateness.ns),
			     timer->burst.under_way);
}

static int open_thread(pid_t id, uint64_t period_ns, struct sampled_thread **opened)
{
	autofree struct thread *thread = xnew(struct thread);
	int error = timer_event_open(&thread->ring, id, period_ns);

	if (error)
		return error;
	thread->sampled.ring = &thread->ring;
	*opened = &take_pointer(thread)->sampled;
	return 0;
}

static void read_thread(struct sampled_thread *thread)
{
	struct timer *timer = container_of(thread->set, struct timer, set);

	perf_ring_drain(thread->ring, take_sample, timer);
	resolver_flush(timer->resolver);
}

static void set_period(struct sampled_thread *thread, uint64_t period_ns)
{
	ioctl(thread->ring->fd, PERF_EVENT_IOC_PERIOD, &period_ns);
}

static void close_thread(struct sampled_thread *thread)
{
	perf_ring_close(thread->ring);
	free(container_of(thread, struct thread, sampled));
}

/* The slow tier's estimated cost. It is taken to be large until there are enough samples. */
static double slowdown_of(struct process *process)
{
	const struct heatmap *map = process->space.map;

	if (!map->pages[PLACE_SLOW] || process->workloads->config->dry_run)
		return 0;
	return map->young ? 1 : curve_slowdown(space_curve(&process->space));
}

static bool only_checks_a_shim(const struct process *process)
{
	return process->shim && !process->space.service->limits.has_max_slowdown &&
	       heatmap_reported_share(process->space.map) > MOSTLY_REPORTED;
}

/* Book this round's interrupts against the budget, and choose the period for the next. */
static uint64_t next_period(struct timer *timer, struct process *process)
{
	struct service *service = process->space.service;
	struct pace_terms terms = {
		.budget = budget_for_sampling(service),
		.cost_ns = calibration.cost_ns,
		.slowdown = slowdown_of(process),
		.max_slowdown = service->limits.has_max_slowdown ? service->limits.max_slowdown : 0,
		.only_checks = only_checks_a_shim(process),
	};

	service->cost.sampling_ns.round += (double)timer->interrupts * calibration.cost_ns;
	service->cost.sampling_is_timed = true;
	pace_account(&timer->pace, &terms, process->busy_ns, timer->interrupts);
	timer->interrupts = 0;

	double period_ns = pace_period_ns(&timer->pace, &terms, process->space.map->busy_rate);

	period_ns = MAX(period_ns, process->space.map->busy_rate / SAMPLES_PER_SECOND);
	return MAX(MAX(period_ns, SHORTEST_PERIOD_NS),
		   process->space.service->class.sample_interval_us * 1e3);
}

static void follow_lateness(struct timer *timer)
{
	struct lateness *lateness = &timer->lateness;

	if (lateness->samples < LATENESS_SAMPLES)
		return;

	int64_t user_ns = process_user_ns(timer->set.process);
	double late_ns = (user_ns - lateness->user_ns - lateness->sampled_ns) / lateness->samples;
	bool is_late = late_ns > NOTABLE_LATENESS * timer->set.period &&
		       !timer->set.process->unsampled_threads;

	*lateness = (struct lateness){ .ns = is_late ? MIN(late_ns, MAX_LATENESS_NS) : 0,
				       .user_ns = user_ns };
}

/* Changing the period takes a system call for each thread, so changes under 10% are skipped. */
static void adapt_period(struct timer *timer)
{
	uint64_t period_ns = next_period(timer, timer->set.process);

	if (period_ns <= timer->set.period * 0.9 || period_ns >= timer->set.period * 1.1)
		thread_set_change_period(&timer->set, period_ns);
}

static void measure_cost(struct job *job unused_parameter)
{
	struct error ignored;

	timer_event_cost(&calibration.measured_ns, &ignored);
}

/* A disturbed measurement is always too high, so a rise has to be seen twice. */
static void adopt_cost(struct job *job unused_parameter)
{
	calibration.cost_ns = MIN(calibration.earlier_ns, calibration.measured_ns);
	calibration.rest_s = MIN(2 * calibration.rest_s, LONGEST_RECALIBRATION_S);
	calibration.due_ms = monotonic_ms() + calibration.rest_s * 1000;
}

/* What an interrupt costs in a virtual machine changes with its host's load. */
static void recalibrate_if_due(struct work_queue *queue)
{
	if (monotonic_ms() < calibration.due_ms)
		return;
	calibration.due_ms = INT64_MAX;
	calibration.earlier_ns = calibration.measured_ns;
	calibration.job = (struct job){ .work = measure_cost, .done = adopt_cost };
	work_queue_submit(queue, &calibration.job);
}

static bool poll_timer(void *state, struct error *reason)
{
	struct timer *timer = state;

	if (!thread_set_poll(&timer->set, reason))
		return false;
	if (timer->set.process->busy_ns && !timer->burst.under_way) {
		recalibrate_if_due(timer->set.process->workloads->host_queue);
		follow_lateness(timer);
		adapt_period(timer);
		burst_schedule_if_due(&timer->burst, &timer->set);
	}
	return true;
}

static void end_round(const struct source_context *context)
{
	bursts_begin(context->loop, calibration.cost_ns);
}

static void detach_timer(void *state)
{
	struct timer *timer = state;

	burst_cancel(&timer->burst);
	thread_set_close(&timer->set);
	resolver_close(timer->resolver);
	free(timer);
}

static void *attach_timer(struct process *process, struct error *reason unused_parameter)
{
	static const struct thread_operations operations = { .rings = 1,
							     .open = open_thread,
							     .close = close_thread,
							     .read = read_thread,
							     .set_period = set_period };
	struct timer *timer = xnew(struct timer);

	timer->lateness.user_ns = process_user_ns(process);
	timer->resolver = resolver_open(process);
	thread_set_open(&timer->set, process, &operations, next_period(timer, process));
	return timer;
}

static void *attach_service(struct service *service)
{
	struct pace_terms terms = { .budget = budget_for_sampling(service),
				    .cost_ns = calibration.cost_ns };
	double period_ns = pace_period_ns(&(struct pace){ 0 }, &terms, 0);
	double shortest_ns = (double)get_nprocs() * NS_PER_SECOND / SAMPLES_PER_SECOND;

	period_ns = MAX(period_ns, MAX(shortest_ns, SHORTEST_PERIOD_NS));
	return cgroup_timer_open(service, MAX(period_ns, service->class.sample_interval_us * 1e3),
				 calibration.cost_ns);
}

static void detach_service(void *state)
{
	cgroup_timer_close(state);
}

static void poll_service(void *state)
{
	cgroup_timer_poll(state);
}

/*
 * The kernel patches its scheduler, and interrupts every CPU to do so, when a host's first perf
 * event is opened and when its last is closed. This dummy event keeps that from recurring.
 */
static int dummy_event = -1;

static void stop_timer(void)
{
	if (dummy_event >= 0)
		close(dummy_event);
	dummy_event = -1;
}

static bool start_timer(const struct source_context *context, struct error *detail)
{
	struct perf_event_attr dummy = { .type = PERF_TYPE_SOFTWARE,
					 .config = PERF_COUNT_SW_DUMMY,
					 .disabled = 1,
					 .exclude_kernel = 1 };

	if (dummy_event < 0)
		dummy_event = perf_open(&dummy, 0, -1, -1);
	if (!timer_event_cost(&calibration.cost_ns, detail) ||
	    !timer_event_works(context->host->roots, detail)) {
		stop_timer();
		return false;
	}
	if (calibration.due_ms != INT64_MAX) {
		calibration.measured_ns = calibration.cost_ns;
		calibration.rest_s = FIRST_RECALIBRATION_S;
		calibration.due_ms = monotonic_ms() + calibration.rest_s * 1000;
	}
	return source_ready(detail, "an interrupt costs about %.1f us here",
			    calibration.cost_ns / 1e3);
}

static const struct source timer_source = {
	.enabled = { "sources", "timer", is_switch, "on or off" },
	.role = SOURCE_SAMPLER,
	.knows = "stall time",
	.preference = 10,
	.start = start_timer,
	.stop = stop_timer,
	.end_round = end_round,
	.attach = attach_timer,
	.detach = detach_timer,
	.poll = poll_timer,
	.attach_service = attach_service,
	.detach_service = detach_service,
	.poll_service = poll_service,
};
REGISTER_SOURCE(timer_source);
