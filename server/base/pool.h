/*
 * pool.h - threads for system calls that a managed process can delay for as long as it likes.
 *
 * The jobs of one queue run, and are done, in the order of submission. Queues take turns. A job
 * that does not return holds up only its own queue: the pool leaves its thread behind and starts
 * another. Every function is for the loop's thread.
 */
#pragma once

#include "common/vec.h"
#include "server/base/worker.h"

struct work_queue;

struct pool {
	struct loop *loop;
	unsigned pending; /* jobs submitted and not yet done */

	pthread_mutex_t lock; /* guards the rest */
	pthread_cond_t wake;
	struct task_queue ready; /* queues that have a job and no thread */
	VEC(struct work_queue *) running;
	unsigned threads;
	bool stopping;
};

void pool_start(struct pool *pool, struct loop *loop);
/* False if some job did not return in time. Then nothing that it can reach may be freed. */
bool pool_stop(struct pool *pool, int patience_ms);

struct work_queue *work_queue_open(struct pool *pool);
/* Its jobs still run. */
void work_queue_close(struct work_queue *queue);
/* Whoever submits keeps the queue short, by having one job of a kind out at a time. */
void work_queue_submit(struct work_queue *queue, struct job *job);
/* How long its present job has been running; 0 if none is. */
int64_t work_queue_busy_ms(struct work_queue *queue);
