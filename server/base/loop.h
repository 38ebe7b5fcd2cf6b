/*
 * loop.h - the event loop of the one thread that owns the server's state.
 *
 * Because only this thread touches that state, it needs no locks. In return the loop must never
 * block. A call that may do so goes into a job (worker.h, pool.h), whose result is posted back
 * here.
 */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/epoll.h>

/*
 * Long work on the loop yields after this long, and posts itself to continue. Shorter answers RPCs
 * sooner; longer spends less time on switching.
 */
enum {
	LOOP_SLICE_NS = 1000000
};

/* A callback for a descriptor. It is embedded in its owner, which it finds with container_of(). */
struct watch {
	void (*ready)(struct watch *watch, uint32_t events);
};

/* Work for the loop's thread, embedded in whatever it concerns. */
struct task {
	void (*run)(struct task *task);
	struct task *next;
};

struct task_queue {
	struct task *first, *last;
};

void task_queue_push(struct task_queue *queue, struct task *task);
void task_queue_push_front(struct task_queue *queue, struct task *task);
/* False if it is not there. */
bool task_queue_remove(struct task_queue *queue, const struct task *task);
struct task *task_queue_pop(struct task_queue *queue);

struct loop {
	int epoll_fd, wake_fd;
	struct watch wake;
	pthread_mutex_t lock; /* guards `posted` */
	struct task_queue posted;
	struct epoll_event batch[64];
	int batch_size;
};

int loop_init(struct loop *loop);
void loop_destroy(struct loop *loop);

int loop_watch(struct loop *loop, int fd, uint32_t events, struct watch *watch);
void loop_rewatch(struct loop *loop, int fd, uint32_t events, struct watch *watch);
/* The watch may be freed at once, even from within a callback. */
void loop_unwatch(struct loop *loop, int fd, struct watch *watch);

/* The only call that other threads may make. */
void loop_post(struct loop *loop, struct task *task);

/*
 * Wait for tasks from other threads and run them, and nothing else. False if none came in time.
 * Not from within a task.
 */
bool loop_await_posted(struct loop *loop, int timeout_ms);

/* Wait for events, and handle one batch of them. */
void loop_turn(struct loop *loop, int timeout_ms);
