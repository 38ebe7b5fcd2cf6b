/* thread_set.h - a ring for each thread of a process, as threads come and go. */
#pragma once

#include "server/sources/perf_ring.h"
#include "server/workload/process.h"

/* Embedded in a sampler's own record of the thread. */
struct sampled_thread {
	struct perf_ring *ring;
	struct thread_set *set;
	pid_t id;
	struct watch watch;
};

struct thread_set {
	struct process *process;
	/* Makes a thread and sets its ring, or returns a negative errno. */
	int (*open)(struct thread_set *set, pid_t id, struct sampled_thread **thread);
	/* When its ring is ready, and a last time when it has exited. */
	void (*read)(struct sampled_thread *thread);
	void (*close)(struct sampled_thread *thread);
	VEC(struct sampled_thread *) threads; /* by rising id */
};

/* Takes in the threads that are new. False with a reason if not even one can be sampled. */
bool thread_set_refresh(struct thread_set *set, struct error *reason);
void thread_set_close(struct thread_set *set);
