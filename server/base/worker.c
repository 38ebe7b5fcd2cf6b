#include "server/base/worker.h"

#include <stdlib.h>
#include <string.h>

#include "server/base/log.h"

void start_thread(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
	int error = pthread_create(thread, NULL, run, argument);

	if (error) {
		log_error("cannot start a thread: %s", strerror(error));
		_Exit(EXIT_FAILURE);
	}
	pthread_setname_np(*thread, name);
}

static struct task *next_task(struct worker *worker)
{
	pthread_mutex_lock(&worker->lock);
	while (!worker->queue.first && !worker->stopping)
		pthread_cond_wait(&worker->wake, &worker->lock);

	struct task *task = task_queue_pop(&worker->queue);

	pthread_mutex_unlock(&worker->lock);
	return task;
}

static void *run_worker(void *argument)
{
	struct worker *worker = argument;

	for (struct task *task; (task = next_task(worker));) {
		struct job *job = container_of(task, struct job, task);

		job->work(job);
		loop_post(worker->loop, task);
	}
	return NULL;
}

void worker_start(struct worker *worker, struct loop *loop, const char *name)
{
	*worker = (struct worker){ .loop = loop,
				   .lock = PTHREAD_MUTEX_INITIALIZER,
				   .wake = PTHREAD_COND_INITIALIZER };
	start_thread(&worker->thread, name, run_worker, worker);
}

static void finish_job(struct task *task)
{
	struct job *job = container_of(task, struct job, task);
	struct worker *worker = job->runner;

	worker->pending--;
	job->done(job);
}

static void submit(struct worker *worker, struct job *job,
		   void (*push)(struct task_queue *queue, struct task *task))
{
	job->task.run = finish_job;
	job->runner = worker;
	worker->pending++;
	pthread_mutex_lock(&worker->lock);
	push(&worker->queue, &job->task);
	pthread_mutex_unlock(&worker->lock);
	pthread_cond_signal(&worker->wake);
}

void worker_submit(struct worker *worker, struct job *job)
{
	submit(worker, job, task_queue_push);
}

void worker_submit_first(struct worker *worker, struct job *job)
{
	submit(worker, job, task_queue_push_front);
}

bool worker_stop(struct worker *worker, int timeout_ms)
{
	if (!worker->loop)
		return true;
	while (worker->pending)
		if (!loop_await_posted(worker->loop, timeout_ms))
			return false;
	pthread_mutex_lock(&worker->lock);
	worker->stopping = true;
	pthread_mutex_unlock(&worker->lock);
	pthread_cond_signal(&worker->wake);
	pthread_join(worker->thread, NULL);
	worker->loop = NULL;
	return true;
}
