#include "server/sources/thread_set.h"

#include "server/sources/source.h"

enum {
	MAX_THREADS = 2048
};

static size_t position_of(const struct thread_set *set, pid_t id)
{
	return vec_position(thread, &set->threads, (*thread)->id < id);
}

static void drop(struct thread_set *set, size_t position)
{
	struct sampled_thread *thread = set->threads.items[position];

	vec_remove(&set->threads, position);
	loop_unwatch(set->process->workloads->loop, thread->ring->fd, &thread->watch);
	set->close(thread);
}

static void on_ready(struct watch *watch, uint32_t events)
{
	struct sampled_thread *thread = container_of(watch, struct sampled_thread, watch);

	thread->set->read(thread);
	if (events & (EPOLLHUP | EPOLLERR))
		drop(thread->set, position_of(thread->set, thread->id));
}

static int take_in(struct thread_set *set, pid_t id)
{
	size_t position = position_of(set, id);
	struct sampled_thread *thread;

	if (position < set->threads.count && set->threads.items[position]->id == id)
		return 0;

	int error = set->open(set, id, &thread);

	if (error)
		return error;
	thread->set = set;
	thread->id = id;
	thread->watch.ready = on_ready;
	loop_watch(set->process->workloads->loop, thread->ring->fd, EPOLLIN, &thread->watch);
	vec_insert(&set->threads, position, thread);
	return 0;
}

/* An inherited event cannot have a ring of its own, so new threads have to be looked for. */
bool thread_set_refresh(struct thread_set *set, struct error *reason)
{
	autoclosedir DIR *tasks = list_directory(set->process->dir, "task");

	for (uint64_t id; set->threads.count < MAX_THREADS && next_numbered(tasks, "", &id);) {
		int error = take_in(set, id);

		if (error && error != -ESRCH)
			return set->threads.count || fail(reason, "%s", perf_refusal(error));
	}
	return true;
}

void thread_set_close(struct thread_set *set)
{
	while (set->threads.count)
		drop(set, set->threads.count - 1);
	vec_free(&set->threads);
}
