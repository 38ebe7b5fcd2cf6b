/* thread_set.h - a ring for each thread of a process that runs, as threads come and go. */
#pragma once

#include "server/host/perf_ring.h"
#include "server/workload/process.h"

/* Embedded in a sampler's own record of the thread. */
struct sampled_thread {
	struct perf_ring *ring;
	struct thread_set *set;
	pid_t id;
	struct watch watch;
};

struct thread_operations {
	unsigned rings; /* what one thread counts for in the quota */
	/*
	 * Makes a thread and sets its ring, or returns a negative errno. The process can delay
	 * this, so it runs on a job's thread, as `close` may.
	 */
	int (*open)(pid_t id, uint64_t period, struct sampled_thread **thread);
	void (*close)(struct sampled_thread *thread);
	/* When its ring is ready, and a last time when it has exited. */
	void (*read)(struct sampled_thread *thread);
	void (*set_period)(struct sampled_thread *thread, uint64_t period);
};

typedef VEC(struct sampled_thread *) sampled_thread_list;

struct thread_set {
	struct process *process;
	const struct thread_operations *operations;
	uint64_t period;
	sampled_thread_list threads; /* by rising id */
	struct charge rings;
	struct thread_scan *scan;
	int refusal; /* the negative errno with which the last thread could not be opened, or 0 */
};

void thread_set_open(struct thread_set *set, struct process *process,
		     const struct thread_operations *operations, uint64_t period);
void thread_set_close(struct thread_set *set);

/*
 * Once a round: reads the rings, and starts to look for new threads. False with a reason if not
 * even one can be sampled.
 */
bool thread_set_poll(struct thread_set *set, struct error *reason);
void thread_set_change_period(struct thread_set *set, uint64_t period);
