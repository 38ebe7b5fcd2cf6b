/* thread.h - a thread of ours: it takes no signal, and its reads migrate no page. */
#pragma once

#include <pthread.h>

#include "support.h"

struct thread {
	bool running;
	pthread_t handle;
	pid_t id;
	const char *name;
	void (*function)(void *argument);
	void *argument;
};

/* Returns 0 or a negative errno. */
int thread_start(struct thread *thread, const char *name, void (*function)(void *argument),
		 void *argument);

/* Does nothing unless it was started. */
void thread_join(struct thread *thread);
