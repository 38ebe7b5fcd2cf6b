#include "server/base/loop.h"

#include <poll.h>
#include <sys/eventfd.h>

#include "common/cleanup.h"
#include "common/macros.h"

void task_queue_push(struct task_queue *queue, struct task *task)
{
	task->next = NULL;
	if (queue->first)
		queue->last->next = task;
	else
		queue->first = task;
	queue->last = task;
}

void task_queue_push_front(struct task_queue *queue, struct task *task)
{
	if (!queue->first)
		queue->last = task;
	task->next = queue->first;
	queue->first = task;
}

bool task_queue_remove(struct task_queue *queue, const struct task *task)
{
	struct task_queue kept = { 0 };
	bool found = false;

	for (struct task *next; (next = task_queue_pop(queue));) {
		found |= next == task;
		if (next != task)
			task_queue_push(&kept, next);
	}
	*queue = kept;
	return found;
}

struct task *task_queue_pop(struct task_queue *queue)
{
	struct task *task = queue->first;

	if (task)
		queue->first = task->next;
	return task;
}

static void run_posted(struct watch *watch, uint32_t events unused_parameter)
{
	struct loop *loop = container_of(watch, struct loop, wake);
	eventfd_t count;

	eventfd_read(loop->wake_fd, &count);
	pthread_mutex_lock(&loop->lock);

	struct task_queue posted = loop->posted;

	loop->posted.first = NULL;
	pthread_mutex_unlock(&loop->lock);
	for (struct task *task; (task = task_queue_pop(&posted));)
		task->run(task);
}

int loop_init(struct loop *loop)
{
	*loop = (struct loop){
		.epoll_fd = epoll_create1(EPOLL_CLOEXEC),
		.wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
		.wake = { run_posted },
		.lock = PTHREAD_MUTEX_INITIALIZER,
	};
	return loop_watch(loop, loop->wake_fd, EPOLLIN, &loop->wake);
}

void loop_destroy(struct loop *loop)
{
	close_fd(&loop->epoll_fd);
	close_fd(&loop->wake_fd);
}

int loop_watch(struct loop *loop, int fd, uint32_t events, struct watch *watch)
{
	struct epoll_event event = { .events = events, .data.ptr = watch };

	return epoll_ctl(loop->epoll_fd, EPOLL_CTL_ADD, fd, &event) ? -errno : 0;
}

void loop_rewatch(struct loop *loop, int fd, uint32_t events, struct watch *watch)
{
	struct epoll_event event = { .events = events, .data.ptr = watch };

	epoll_ctl(loop->epoll_fd, EPOLL_CTL_MOD, fd, &event);
}

void loop_unwatch(struct loop *loop, int fd, struct watch *watch)
{
	epoll_ctl(loop->epoll_fd, EPOLL_CTL_DEL, fd, NULL);
	/*
	 * The batch being handled may still hold an event for this watch, which is about to be
	 * freed.
	 */
	for (int i = 0; i < loop->batch_size; i++)
		if (loop->batch[i].data.ptr == watch)
			loop->batch[i].data.ptr = NULL;
}

void loop_post(struct loop *loop, struct task *task)
{
	pthread_mutex_lock(&loop->lock);

	bool was_empty = !loop->posted.first;

	task_queue_push(&loop->posted, task);
	pthread_mutex_unlock(&loop->lock);
	if (was_empty)
		eventfd_write(loop->wake_fd, 1);
}

bool loop_await_posted(struct loop *loop, int timeout_ms)
{
	if (!poll(&(struct pollfd){ loop->wake_fd, POLLIN, 0 }, 1, timeout_ms))
		return false;
	run_posted(&loop->wake, EPOLLIN);
	return true;
}

void loop_turn(struct loop *loop, int timeout_ms)
{
	loop->batch_size =
		epoll_wait(loop->epoll_fd, loop->batch, ARRAY_SIZE(loop->batch), timeout_ms);
	for (int i = 0; i < loop->batch_size; i++) {
		struct watch *watch = loop->batch[i].data.ptr;

		if (watch)
			watch->ready(watch, loop->batch[i].events);
	}
	loop->batch_size = 0;
}
