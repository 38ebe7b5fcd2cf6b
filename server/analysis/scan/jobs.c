#include "server/analysis/scan/jobs.h"

#include "common/clock.h"

enum {
	/* After this long a job no longer keeps the next from starting. Shorter takes more threads.
	 */
	LEAVE_BEHIND_MS = 1000,
	/* Of the 64 threads that a user's stuck processes may hold, scans take no more than this.
	 */
	MAX_JOBS_PER_USER = 8,
	/* A user rests this many times as long as their scan worked: at most 5% of a CPU in all. */
	REST_RATIO = 19,
	/* However it is getting on, a job is given up on after this many times its patience. */
	MAX_PATIENCE_RATIO = 6,
};

struct rest {
	uid_t uid;
	int64_t until_ns;
};

static VEC(struct scan_job *) jobs;
static VEC(struct rest) rests;

bool scan_user_is_resting(uid_t uid)
{
	bool is_resting = false;

	for (size_t i = rests.count; i--;) {
		if (rests.items[i].until_ns <= monotonic_ns())
			vec_remove(&rests, i);
		else if (rests.items[i].uid == uid)
			is_resting = true;
	}
	return is_resting;
}

static void charge(uid_t uid, int64_t cpu_ns)
{
	int64_t now_ns = monotonic_ns(), rest_ns = cpu_ns * REST_RATIO;

	vec_each(rest, &rests) {
		if (rest->uid == uid) {
			rest->until_ns = MAX(rest->until_ns, now_ns) + rest_ns;
			return;
		}
	}
	vec_push(&rests, (struct rest){ .uid = uid, .until_ns = now_ns + rest_ns });
}

/* A job that only waits for its turn, or gets little CPU time on a busy host, is not stuck. */
static bool is_overdue(struct scan_job *job)
{
	int64_t now_ms = monotonic_ms();

	if (!__atomic_load_n(&job->has_started, __ATOMIC_ACQUIRE)) {
		job->progress_ms = now_ms;
	} else if (clock_ns(job->clock) != job->seen_cpu_ns) {
		job->seen_cpu_ns = clock_ns(job->clock);
		job->progress_ms = now_ms;
	}
	return now_ms - job->progress_ms > job->patience_ms ||
	       now_ms - job->submitted_ms > MAX_PATIENCE_RATIO * job->patience_ms;
}

enum job_admission scan_job_admit(const struct scan *scan, unsigned width, pid_t pid, uid_t uid)
{
	unsigned running = 0, of_user = 0, overdue_of_user = 0;

	vec_each(item, &jobs) {
		struct scan_job *job = *item;

		if (pid && job->pid == pid && is_overdue(job))
			return JOB_WOULD_STICK;
		if (job->scan == scan && monotonic_ms() - job->submitted_ms < LEAVE_BEHIND_MS)
			running++;
		if (job->uid == uid) {
			of_user++;
			overdue_of_user += is_overdue(job);
		}
	}
	if (overdue_of_user >= MAX_JOBS_PER_USER)
		return JOB_WOULD_STICK;
	if (running >= width || of_user >= MAX_JOBS_PER_USER)
		return JOB_MUST_WAIT;
	return JOB_MAY_START;
}

static void work(struct job *pool_job)
{
	struct scan_job *job = container_of(pool_job, struct scan_job, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

	pthread_getcpuclockid(pthread_self(), &job->clock);
	__atomic_store_n(&job->has_started, true, __ATOMIC_RELEASE);
	job->work(job);
	job->cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

static void done(struct job *pool_job)
{
	struct scan_job *job = container_of(pool_job, struct scan_job, job);

	vec_drop(&jobs, job);
	if (!job->is_free)
		charge(job->payer, job->cpu_ns);
	if (job->scan)
		job->done(job);
	if (job->release)
		job->release(job);
	free(job);
}

/* Each job has a queue of its own, so that one that is stuck has nothing behind it. */
void scan_job_submit(struct pool *pool, struct scan_job *job)
{
	struct work_queue *queue = work_queue_open(pool);

	job->job = (struct job){ .work = work, .done = done };
	job->submitted_ms = job->progress_ms = monotonic_ms();
	vec_push(&jobs, job);
	work_queue_set_user(queue, job->uid);
	work_queue_submit(queue, &job->job);
	work_queue_close(queue);
}

unsigned scan_jobs_pending(const struct scan *scan)
{
	unsigned pending = 0;

	vec_each(job, &jobs) {
		if ((*job)->scan != scan)
			continue;
		if (is_overdue(*job))
			(*job)->scan = NULL;
		else
			pending++;
	}
	return pending;
}

void scan_jobs_abandon(const struct scan *scan)
{
	vec_each(job, &jobs)
		if ((*job)->scan == scan)
			(*job)->scan = NULL;
}
