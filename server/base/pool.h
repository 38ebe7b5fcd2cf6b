/*
 * pool.h - threads for system calls that a managed process can delay without limit.
 *
 * Reading a process's memory or page tables takes its locks, which it may hold for ever, for
 * example in a fault on a hung FUSE file. Such a call cannot be cancelled, so the pool is built to
 * go on without it.
 *
 * The jobs of one queue run, and finish, in the order of submission. Users take turns, and so do
 * the queues of each user. A job that passes its deadline is stuck: it keeps its thread, and its
 * queue goes on without it. Only jobs with the same subject wait for it to return.
 *
 * Every function is for the loop's thread.
 */
#pragma once

#include <sys/types.h>

#include "common/vec.h"
#include "server/base/worker.h"

/* Shorter serves a stuck job's queue sooner; longer mistakes fewer slow jobs for stuck ones. */
enum {
	JOB_DEADLINE_MS = 5000
};

struct work_queue;

struct pool {
	struct loop *loop;
	unsigned pending; /* jobs submitted and not yet done */

	pthread_mutex_t lock; /* guards the rest */
	pthread_cond_t wake;
	VEC(struct pool_user *) users; /* whose turn is next comes first */
	VEC(struct running_job *) running;
	unsigned threads;
	bool stopping;
};

void pool_start(struct pool *pool, struct loop *loop);
/* False if some job did not return in time. Then nothing that it can reach may be freed. */
bool pool_stop(struct pool *pool, int timeout_ms);

/* Call once a round. Marks the jobs that have run for this long as stuck. */
void pool_find_stuck(struct pool *pool, int64_t deadline_ms);
bool pool_is_stuck_on(struct pool *pool, const void *subject);

/* A new queue counts as the server's own work, until it is given to a user. */
struct work_queue *work_queue_open(struct pool *pool);
void work_queue_set_user(struct work_queue *queue, uid_t uid);
/* Jobs that are already in it still run, and it is freed after the last. */
void work_queue_close(struct work_queue *queue);
/*
 * A queue has no limit. Whoever submits keeps it short, by having one job of a kind out at a time.
 */
void work_queue_submit(struct work_queue *queue, struct job *job);
/* The job goes to the front of its queue, and the queue does not wait for its user's turn. */
void work_queue_submit_urgent(struct work_queue *queue, struct job *job);
