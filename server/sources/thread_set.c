#include "server/sources/thread_set.h"

#include "common/clock.h"
#include "server/sources/source.h"
#include "server/sources/thread_choice.h"

enum {
	/*
	 * Each ring is read and retimed on the loop. More covers more threads, and delays RPCs
	 * longer.
	 */
	MAX_THREADS = 2048,
	/* Rest this many times as long as a scan took. Less finds a newly busy thread sooner. */
	REST = 20,
};

/*
 * A job that looks for new threads and opens their events. An inherited perf event cannot have a
 * ring of its own, so the kernel cannot do this for us.
 */
struct thread_scan {
	struct job job;
	struct thread_set *set; /* NULL once that is closed */
	struct process *process;
	const struct thread_operations *operations;
	struct work_queue *queue;
	struct charge rings; /* for those that it may open, or has to close */
	bool running;
	int64_t cpu_ns, rest_until_ns;

	/* These belong to the job while it runs. */
	struct thread_choice choice;
	uint64_t period;
	size_t room;
	sampled_thread_list threads;
	int refusal;
};

static struct quota *quota_of(const struct process *process)
{
	return &process->workloads->quotas->rings;
}

static void charge_for(struct charge *rings, const struct thread_scan *scan, size_t threads)
{
	charge_set(rings, quota_of(scan->process), scan->process->real_uid,
		   threads * scan->operations->rings);
}

static size_t position_of(const struct thread_set *set, pid_t id)
{
	return vec_position(thread, &set->threads, (*thread)->id < id);
}

static struct sampled_thread *find(const struct thread_set *set, pid_t id)
{
	size_t at = position_of(set, id);

	return at < set->threads.count && set->threads.items[at]->id == id ? set->threads.items[at]
									   : NULL;
}

static void drop(struct thread_set *set, struct sampled_thread *thread)
{
	size_t position = position_of(set, thread->id);

	vec_remove(&set->threads, position);
	loop_unwatch(set->process->workloads->loop, thread->ring->fd, &thread->watch);
	set->operations->close(thread);
	charge_for(&set->rings, set->scan, set->threads.count);
}

static void on_ready(struct watch *watch, uint32_t events)
{
	struct sampled_thread *thread = container_of(watch, struct sampled_thread, watch);

	thread->set->operations->read(thread);
	if (events & (EPOLLHUP | EPOLLERR))
		drop(thread->set, thread);
}

static void take_in(struct thread_set *set, struct sampled_thread *thread, uint64_t period)
{
	size_t position = position_of(set, thread->id);

	/* A listing can miss a thread, which the next then takes for a new one. */
	if (find(set, thread->id)) {
		set->operations->close(thread);
		return;
	}
	thread->set = set;
	thread->watch.ready = on_ready;
	if (period != set->period)
		set->operations->set_period(thread, set->period);
	loop_watch(set->process->workloads->loop, thread->ring->fd, EPOLLIN, &thread->watch);
	vec_insert(&set->threads, position, thread);
}

/* Closing */

static void close_threads(struct job *job)
{
	struct thread_scan *scan = container_of(job, struct thread_scan, job);

	vec_each(thread, &scan->threads)
		scan->operations->close(*thread);
}

static void free_scan(struct job *job)
{
	autofree struct thread_scan *scan = container_of(job, struct thread_scan, job);

	charge_for(&scan->rings, scan, 0);
	work_queue_close(scan->queue);
	process_put(scan->process);
	vec_free(&scan->threads);
	vec_free(&scan->choice.known);
}

/* Thousands of rings take too long to close on the loop. */
static void close_later(struct thread_scan *scan)
{
	charge_for(&scan->rings, scan, scan->threads.count);
	scan->job = (struct job){ .work = close_threads, .done = free_scan };
	work_queue_submit(scan->queue, &scan->job);
}

/* Scanning */

static void scan_threads(struct job *job)
{
	struct thread_scan *scan = container_of(job, struct thread_scan, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

	choose_threads(&scan->choice, scan->process->dir);
	vec_each(id, &scan->choice.wanted) {
		struct sampled_thread *thread;

		if (scan->threads.count == scan->room || scan->refusal)
			break;

		int error = scan->operations->open(*id, scan->period, &thread);

		if (error) {
			scan->refusal = error == -ESRCH ? 0 : error;
			continue;
		}
		thread->id = *id;
		vec_push(&scan->threads, thread);
	}
	scan->rest_until_ns =
		monotonic_ns() + REST * (clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns);
}

static void adopt(struct thread_set *set, struct thread_scan *scan)
{
	const struct thread_choice *choice = &scan->choice;
	bool cut_short = scan->threads.count == scan->room || scan->refusal;

	set->refusal = scan->refusal;
	set->process->unsampled_threads =
		cut_short ? choice->wanted.count - scan->threads.count : 0;
	vec_each(thread, &scan->threads)
		take_in(set, *thread, scan->period);
	/* The next scan gives their rings to those that were left out. */
	for (size_t i = 0; i < MIN(choice->idle.count, set->process->unsampled_threads); i++)
		if (find(set, choice->idle.items[i]))
			drop(set, find(set, choice->idle.items[i]));
	vec_free(&scan->threads);
	charge_for(&scan->rings, scan, 0);
	charge_for(&set->rings, scan, set->threads.count);
}

static void finish_scan(struct job *job)
{
	struct thread_scan *scan = container_of(job, struct thread_scan, job);

	scan->running = false;
	if (scan->set)
		adopt(scan->set, scan);
	vec_free(&scan->choice.wanted);
	vec_free(&scan->choice.idle);
	if (!scan->set)
		close_later(scan);
}

/* Once a user has half of their allowance of rings, the rest is kept for threads that run. */
static bool are_rings_scarce(const struct process *process)
{
	return quota_room(quota_of(process), process->real_uid) < quota_of(process)->capacity / 4;
}

static void start_scan(struct thread_set *set)
{
	struct thread_scan *scan = set->scan;
	struct process *process = set->process;
	size_t room = quota_room(quota_of(process), process->real_uid) / set->operations->rings;

	vec_each(thread, &scan->choice.known)
		thread->sampled = find(set, thread->id);
	scan->choice.rings_are_scarce = are_rings_scarce(process);
	scan->choice.process_ns = process->cpu_ns - scan->cpu_ns;
	scan->cpu_ns = process->cpu_ns;
	scan->period = set->period;
	scan->refusal = 0;
	/* Charge the quota beforehand, so that concurrent scans cannot exceed it together. */
	scan->room = MIN(MIN(room, MAX_THREADS - set->threads.count),
			 subtract_or_zero(process->threads, set->threads.count) + 1);
	charge_for(&scan->rings, scan, scan->room);
	scan->running = true;
	scan->job = (struct job){ .work = scan_threads,
				  .done = finish_scan,
				  .subject = &process->space };
	work_queue_set_user(scan->queue, process->real_uid);
	work_queue_submit(scan->queue, &scan->job);
}

static struct thread_scan *scan_new(struct thread_set *set)
{
	struct thread_scan *scan = xnew(struct thread_scan);

	scan->process = process_hold(set->process);
	scan->operations = set->operations;
	scan->queue = work_queue_open(&set->process->workloads->pool);
	return scan;
}

void thread_set_open(struct thread_set *set, struct process *process,
		     const struct thread_operations *operations, uint64_t period)
{
	*set = (struct thread_set){ .process = process,
				    .operations = operations,
				    .period = period };
	set->scan = scan_new(set);
	set->scan->set = set;
	if (!are_rings_scarce(process))
		start_scan(set);
}

void thread_set_close(struct thread_set *set)
{
	struct thread_scan *closer = set->scan->running ? scan_new(set) : set->scan;

	vec_each(thread, &set->threads)
		loop_unwatch(set->process->workloads->loop, (*thread)->ring->fd, &(*thread)->watch);
	set->scan->set = NULL;
	set->process->unsampled_threads = 0;
	charge_for(&set->rings, closer, 0);
	closer->threads = set->threads;
	close_later(closer);
}

bool thread_set_poll(struct thread_set *set, struct error *reason)
{
	if (set->refusal && !set->threads.count)
		return fail(reason, "%s", perf_refusal(set->refusal));
	if (!set->process->busy_ns)
		return true;
	vec_each(thread, &set->threads)
		set->operations->read(*thread);
	if (!set->scan->running && monotonic_ns() >= set->scan->rest_until_ns)
		start_scan(set);
	return true;
}

void thread_set_change_period(struct thread_set *set, uint64_t period)
{
	if (period == set->period)
		return;
	set->period = period;
	vec_each(thread, &set->threads)
		set->operations->set_period(*thread, period);
}
