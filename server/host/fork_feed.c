#include "server/host/fork_feed.h"

#include <sys/sysinfo.h>
#include <time.h>

enum {
	/* Room for a thousand forks and exits on each CPU. More locks more memory. */
	RING_PAGES = 8,
	MAX_PASSES = 3,
};

int fork_feed_open(struct fork_feed *feed, struct loop *loop, struct watch *watch)
{
	int error = 0;

	/* A CPU that is offline refuses, and is left out. */
	for (int cpu = 0, cpus = get_nprocs_conf(); cpu < cpus; cpu++) {
		struct perf_event_attr attributes = { .type = PERF_TYPE_SOFTWARE,
						      .config = PERF_COUNT_SW_DUMMY,
						      .task = 1,
						      .use_clockid = 1,
						      .clockid = CLOCK_MONOTONIC,
						      .exclude_kernel = 1,
						      .exclude_hv = 1 };
		struct perf_ring ring;

		error = perf_ring_open_cpu(&ring, &attributes, cpu, RING_PAGES);
		if (error)
			continue;
		loop_watch(loop, ring.fd, EPOLLIN, watch);
		vec_push(&feed->rings, ring);
	}
	return feed->rings.count ? 0 : error;
}

void fork_feed_close(struct fork_feed *feed, struct loop *loop, struct watch *watch)
{
	vec_each(ring, &feed->rings) {
		loop_unwatch(loop, ring->fd, watch);
		perf_ring_close(ring);
	}
	vec_free(&feed->rings);
}

static void take_fork(const void *body, size_t size, void *context)
{
	const struct {
		uint32_t pid, parent_pid, thread, parent_thread;
		uint64_t time_ns;
	} *record = body;
	fork_list *forks = context;

	if (size >= sizeof(*record) && record->pid == record->thread)
		vec_push(forks, (struct fork){ record->time_ns, record->parent_pid, record->pid });
}

static int by_time(const void *left, const void *right)
{
	return COMPARE(((const struct fork *)left)->time_ns, ((const struct fork *)right)->time_ns);
}

bool fork_feed_read(struct fork_feed *feed, fork_list *forks)
{
	uint64_t lost = 0;
	size_t before = SIZE_MAX;

	/*
	 * Read again until nothing is new: a parent may have been born on a CPU whose ring had just
	 * been read.
	 */
	for (int pass = 0; pass < MAX_PASSES && forks->count != before; pass++) {
		before = forks->count;
		vec_each(ring, &feed->rings) {
			perf_ring_drain_type(ring, PERF_RECORD_FORK, take_fork, forks);
			lost += ring->lost;
			ring->lost = 0;
		}
	}
	vec_sort(forks, by_time);
	return !lost;
}
