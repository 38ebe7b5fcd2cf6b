/*
 * worker.h - a thread for system calls that may take long.
 *
 * A job's `work` runs on the worker, and may touch only the job. Its `done` then runs on the loop's
 * thread. Jobs run, and finish, in the order of submission. The queue has no limit, so whoever
 * submits keeps it short: by having one job out at a time, or by looking at `pending`.
 */
#pragma once

#include "server/base/loop.h"

struct worker {
	struct loop *loop;
	pthread_t thread;
	pthread_mutex_t lock;
	pthread_cond_t wake;
	struct task_queue queue;
	bool stopping;
	unsigned pending; /* submitted and not yet done; the loop's thread only */
};

struct job {
	void (*work)(struct job *job);
	void (*done)(struct job *job);
	const void *subject; /* for a pool: what could hold it up. Only compared; may be NULL */
	struct task task;
	void *runner; /* the worker or queue that it was submitted to */
};

void worker_start(struct worker *worker, struct loop *loop, const char *name);
void worker_submit(struct worker *worker, struct job *job);
/* Ahead of those that are waiting. */
void worker_submit_first(struct worker *worker, struct job *job);
/*
 * Waits until every job is done. False if one takes longer than `timeout_ms`, which is -1 for no
 * limit. Does nothing to a worker that never started.
 */
bool worker_stop(struct worker *worker, int timeout_ms);

/* Stops the program if the thread cannot be made. */
void start_thread(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);
