#include "server/base/pool.h"

#include "common/clock.h"

enum {
	/* Jobs that run at once. More finish a round sooner, and take more CPUs from the host. */
	CONCURRENCY = 2,
	/*
	 * A job that has run this long no longer counts as one of those. Shorter serves the others
	 * sooner; longer starts fewer threads for jobs that are merely slow.
	 */
	LEAVE_BEHIND_MS = 500,
	/* Bounds the stacks that stuck jobs hold. Past it, queues wait for a thread. */
	MAX_THREADS = 256,
};

struct work_queue {
	struct pool *pool;
	unsigned pending;
	bool closed;

	/* Under the pool's lock. */
	struct task turn; /* its link among the ready queues */
	struct task_queue jobs;
	bool scheduled; /* ready or running */
	int64_t started_ms;
};

/* When another job may start: now, or when the oldest of those that count is left behind. */
static int64_t next_start_ms(const struct pool *pool, int64_t now_ms)
{
	int64_t earliest_ms = INT64_MAX;
	unsigned counted = 0;

	vec_each(queue, &pool->running) {
		int64_t left_behind_ms = (*queue)->started_ms + LEAVE_BEHIND_MS;

		if (left_behind_ms > now_ms) {
			counted++;
			earliest_ms = MIN(earliest_ms, left_behind_ms);
		}
	}
	return counted < CONCURRENCY ? now_ms : earliest_ms;
}

/* NULL when this thread is no longer needed. */
static struct work_queue *await_queue(struct pool *pool)
{
	while (!pool->stopping && pool->threads - pool->running.count <= CONCURRENCY + 1) {
		int64_t now_ms = monotonic_ms(), start_ms = next_start_ms(pool, now_ms);
		struct timespec start = { start_ms / 1000, start_ms % 1000 * NS_PER_MS };

		if (!pool->ready.first)
			pthread_cond_wait(&pool->wake, &pool->lock);
		else if (start_ms > now_ms)
			pthread_cond_clockwait(&pool->wake, &pool->lock, CLOCK_MONOTONIC, &start);
		else
			return container_of(task_queue_pop(&pool->ready), struct work_queue, turn);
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

static void run_job(struct pool *pool, struct work_queue *queue)
{
	struct job *job = container_of(task_queue_pop(&queue->jobs), struct job, task);

	queue->started_ms = monotonic_ms();
	vec_push(&pool->running, queue);
	/* One thread always stands by, to notice if this job does not return. */
	if (pool->threads == pool->running.count)
		add_thread(pool);
	else if (pool->ready.first)
		pthread_cond_signal(&pool->wake);
	pthread_mutex_unlock(&pool->lock);
	job->work(job);
	pthread_mutex_lock(&pool->lock);
	vec_drop(&pool->running, queue);
	queue->started_ms = 0;
	queue->scheduled = queue->jobs.first;
	if (queue->scheduled)
		task_queue_push(&pool->ready, &queue->turn);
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

bool pool_stop(struct pool *pool, int patience_ms)
{
	if (!pool->loop)
		return true;
	while (pool->pending)
		if (!loop_await_posted(pool->loop, patience_ms))
			return false;
	pthread_mutex_lock(&pool->lock);
	pool->stopping = true;
	pthread_cond_broadcast(&pool->wake);
	while (pool->threads)
		pthread_cond_wait(&pool->wake, &pool->lock);
	pthread_mutex_unlock(&pool->lock);
	vec_free(&pool->running);
	pool->loop = NULL;
	return true;
}

struct work_queue *work_queue_open(struct pool *pool)
{
	struct work_queue *queue = xnew(struct work_queue);

	queue->pool = pool;
	return queue;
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

void work_queue_submit(struct work_queue *queue, struct job *job)
{
	struct pool *pool = queue->pool;

	job->task.run = finish_job;
	job->runner = queue;
	queue->pending++;
	pool->pending++;
	pthread_mutex_lock(&pool->lock);
	task_queue_push(&queue->jobs, &job->task);
	if (!queue->scheduled)
		task_queue_push(&pool->ready, &queue->turn);
	queue->scheduled = true;
	pthread_cond_signal(&pool->wake);
	pthread_mutex_unlock(&pool->lock);
}

int64_t work_queue_busy_ms(struct work_queue *queue)
{
	pthread_mutex_lock(&queue->pool->lock);

	int64_t started_ms = queue->started_ms;

	pthread_mutex_unlock(&queue->pool->lock);
	return started_ms ? monotonic_ms() - started_ms : 0;
}
