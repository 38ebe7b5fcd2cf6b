#include "server/base/pool.h"

#include "common/clock.h"

enum {
	/*
	 * Jobs that run at once. More finish a round sooner, and take more CPUs from the host. As
	 * many again may run for users who would otherwise have none running.
	 */
	CONCURRENCY = 2,
	/*
	 * A job that has run this long no longer counts as one of those. Shorter serves the others
	 * sooner; longer starts fewer threads for jobs that are merely slow.
	 */
	LEAVE_BEHIND_MS = 500,
	/* These bound the stacks that stuck jobs hold. Past them, queues wait for a thread. */
	MAX_THREADS = 512,
	MAX_THREADS_PER_USER = 64,
};

#define SERVER_UID ((uid_t)-1)
/* Urgent queues take their turns as a user who never has a job running. */
#define URGENT_UID ((uid_t)-2)

struct work_queue {
	struct pool *pool;
	uid_t uid;
	unsigned pending;
	bool closed;

	/* Under the pool's lock. */
	struct task turn; /* its link among the ready queues */
	struct task_queue jobs;
	bool scheduled;	 /* ready, or running a job that is not stuck */
	unsigned urgent; /* how many of the jobs at its front are urgent */
};

/* A user's ready queues. The entry exists only while there are some. */
struct pool_user {
	uid_t uid;
	struct task_queue ready;
};

struct running_job {
	struct work_queue *queue;
	uid_t uid;
	const void *subject;
	int64_t started_ms;
	bool stuck;
	struct task_queue parked; /* jobs that wait for it, the last first */
};

static void schedule(struct work_queue *queue)
{
	struct pool *pool = queue->pool;
	uid_t uid = queue->urgent ? URGENT_UID : queue->uid;
	struct pool_user *user = NULL;

	if (queue->scheduled || !queue->jobs.first)
		return;
	vec_each(other, &pool->users)
		if ((*other)->uid == uid)
			user = *other;
	if (!user) {
		user = xnew(struct pool_user);
		user->uid = uid;
		vec_push(&pool->users, user);
	}
	task_queue_push(&user->ready, &queue->turn);
	queue->scheduled = true;
}

static void unschedule(struct work_queue *queue)
{
	struct pool *pool = queue->pool;

	for (size_t i = 0; i < pool->users.count; i++) {
		struct pool_user *user = pool->users.items[i];

		if (!task_queue_remove(&user->ready, &queue->turn))
			continue;
		queue->scheduled = false;
		if (!user->ready.first) {
			vec_remove(&pool->users, i);
			free(user);
		}
		return;
	}
}

/* When this user may start a job: now, or once the oldest running job is left behind. */
static int64_t next_start_ms(const struct pool *pool, uid_t uid, int64_t now_ms)
{
	int64_t earliest_ms = now_ms + LEAVE_BEHIND_MS;
	unsigned counted = 0, own = 0, own_counted = 0;

	vec_each(job, &pool->running) {
		int64_t left_behind_ms = (*job)->started_ms + LEAVE_BEHIND_MS;

		own += (*job)->uid == uid;
		if (left_behind_ms > now_ms) {
			counted++;
			own_counted += (*job)->uid == uid;
			earliest_ms = MIN(earliest_ms, left_behind_ms);
		}
	}
	if (own < MAX_THREADS_PER_USER && counted < (own_counted ? 1 : 2) * CONCURRENCY)
		return now_ms;
	return earliest_ms;
}

static struct work_queue *take_turn(struct pool *pool, size_t position)
{
	struct pool_user *user = pool->users.items[position];
	struct task *turn = task_queue_pop(&user->ready);

	vec_remove(&pool->users, position);
	if (user->ready.first)
		vec_push(&pool->users, user);
	else
		free(user);
	return container_of(turn, struct work_queue, turn);
}

/* Wait for a queue whose job may start. NULL when this thread is one too many, and should exit. */
static struct work_queue *await_queue(struct pool *pool)
{
	while (!pool->stopping && pool->threads - pool->running.count <= 2 * CONCURRENCY + 1) {
		int64_t now_ms = monotonic_ms(), start_ms = INT64_MAX;

		for (size_t i = 0; i < pool->users.count; i++) {
			start_ms = MIN(start_ms,
				       next_start_ms(pool, pool->users.items[i]->uid, now_ms));
			if (start_ms <= now_ms)
				return take_turn(pool, i);
		}

		struct timespec start = { start_ms / 1000, start_ms % 1000 * NS_PER_MS };

		if (pool->users.count)
			pthread_cond_clockwait(&pool->wake, &pool->lock, CLOCK_MONOTONIC, &start);
		else
			pthread_cond_wait(&pool->wake, &pool->lock);
	}
	return NULL;
}

static void *run_thread(void *argument);

/* Failure is no reason to stop: the threads that there are go on. */
static bool add_thread(struct pool *pool)
{
	pthread_t thread;

	if (pool->threads >= MAX_THREADS || pthread_create(&thread, NULL, run_thread, pool))
		return false;
	pthread_detach(thread);
	pool->threads++;
	return true;
}

static struct running_job *stuck_on(const struct pool *pool, const void *subject)
{
	vec_each(job, &pool->running)
		if (subject && (*job)->stuck && (*job)->subject == subject)
			return *job;
	return NULL;
}

static void move_on(struct work_queue *queue)
{
	queue->scheduled = false;
	schedule(queue);
}

/* A stuck job has returned, so the jobs that waited for it go back to the front of their queues. */
static void unpark(struct running_job *running)
{
	for (struct task *task; (task = task_queue_pop(&running->parked));) {
		struct work_queue *queue = container_of(task, struct job, task)->runner;

		task_queue_push_front(&queue->jobs, task);
		schedule(queue);
	}
}

/* Called with the lock held, which is dropped while the job works. */
static void run_job(struct pool *pool, struct work_queue *queue)
{
	struct job *job = container_of(task_queue_pop(&queue->jobs), struct job, task);
	struct running_job *blocker = stuck_on(pool, job->subject);
	struct running_job running = { queue, queue->uid, job->subject,
				       .started_ms = monotonic_ms() };

	queue->urgent -= queue->urgent > 0;
	if (blocker) {
		task_queue_push_front(&blocker->parked, &job->task);
		move_on(queue);
		return;
	}
	vec_push(&pool->running, &running);
	/* One thread always stands by, to notice if this job does not return. */
	if (pool->threads == pool->running.count)
		add_thread(pool);
	else if (pool->users.count)
		pthread_cond_signal(&pool->wake);
	pthread_mutex_unlock(&pool->lock);
	job->work(job);
	pthread_mutex_lock(&pool->lock);
	vec_drop(&pool->running, &running);
	if (running.stuck)
		unpark(&running);
	else
		move_on(queue);
	loop_post(pool->loop, &job->task);
}

static void *run_thread(void *argument)
{
	struct pool *pool = argument;

	pthread_setname_np(pthread_self(), "tierd-pages");
	pthread_mutex_lock(&pool->lock);
	for (struct work_queue *queue; (queue = await_queue(pool));)
		run_job(pool, queue);
	pool->threads--;
	pthread_cond_broadcast(&pool->wake);
	pthread_mutex_unlock(&pool->lock);
	return NULL;
}

void pool_start(struct pool *pool, struct loop *loop)
{
	pthread_t first;

	*pool = (struct pool){ .loop = loop,
			       .lock = PTHREAD_MUTEX_INITIALIZER,
			       .wake = PTHREAD_COND_INITIALIZER,
			       .threads = 1 };
	start_thread(&first, "tierd-pages", run_thread, pool);
	pthread_detach(first);
}

bool pool_stop(struct pool *pool, int timeout_ms)
{
	if (!pool->loop)
		return true;
	while (pool->pending)
		if (!loop_await_posted(pool->loop, timeout_ms))
			return false;
	pthread_mutex_lock(&pool->lock);
	pool->stopping = true;
	pthread_cond_broadcast(&pool->wake);
	while (pool->threads)
		pthread_cond_wait(&pool->wake, &pool->lock);
	pthread_mutex_unlock(&pool->lock);
	vec_free(&pool->running);
	vec_free(&pool->users);
	pool->loop = NULL;
	return true;
}

void pool_find_stuck(struct pool *pool, int64_t deadline_ms)
{
	pthread_mutex_lock(&pool->lock);
	vec_each(job, &pool->running) {
		if ((*job)->stuck || monotonic_ms() - (*job)->started_ms < deadline_ms)
			continue;
		(*job)->stuck = true;
		move_on((*job)->queue);
		pthread_cond_signal(&pool->wake);
	}
	pthread_mutex_unlock(&pool->lock);
}

bool pool_is_stuck_on(struct pool *pool, const void *subject)
{
	pthread_mutex_lock(&pool->lock);

	bool stuck = stuck_on(pool, subject);

	pthread_mutex_unlock(&pool->lock);
	return stuck;
}

struct work_queue *work_queue_open(struct pool *pool)
{
	struct work_queue *queue = xnew(struct work_queue);

	queue->pool = pool;
	queue->uid = SERVER_UID;
	return queue;
}

void work_queue_set_user(struct work_queue *queue, uid_t uid)
{
	pthread_mutex_lock(&queue->pool->lock);
	queue->uid = uid;
	pthread_mutex_unlock(&queue->pool->lock);
}

void work_queue_close(struct work_queue *queue)
{
	if (queue && queue->pending)
		queue->closed = true;
	else
		free(queue);
}

static void finish_job(struct task *task)
{
	struct job *job = container_of(task, struct job, task);
	struct work_queue *queue = job->runner;

	queue->pool->pending--;
	if (!--queue->pending && queue->closed)
		free(queue);
	job->done(job);
}

static void submit(struct work_queue *queue, struct job *job, bool urgent)
{
	struct pool *pool = queue->pool;

	job->task.run = finish_job;
	job->runner = queue;
	queue->pending++;
	pool->pending++;
	pthread_mutex_lock(&pool->lock);
	if (urgent) {
		task_queue_push_front(&queue->jobs, &job->task);
		queue->urgent++;
		unschedule(queue);
	} else {
		task_queue_push(&queue->jobs, &job->task);
	}
	schedule(queue);
	pthread_cond_signal(&pool->wake);
	pthread_mutex_unlock(&pool->lock);
}

void work_queue_submit(struct work_queue *queue, struct job *job)
{
	submit(queue, job, false);
}

void work_queue_submit_urgent(struct work_queue *queue, struct job *job)
{
	submit(queue, job, true);
}
