/*
 * runner.h - the thread that steps a sampler. It is no Python thread, and it is stopped around
 * fork(), so that a child inherits no lock, no divided mapping and no warning about threads.
 *
 * Call these without the GIL, which the thread needs to start and to stop, and one at a time.
 */
#pragma once

#include "sampler.h"

#include <semaphore.h>

struct runner {
	struct sampler *sampler;
	bool running;
	pthread_t thread;
	pid_t thread_id;
	sem_t started, wake;
};

/* Gives 0 or a negative errno. */
int runner_start(struct runner *runner, struct sampler *sampler);
void runner_stop(struct runner *runner);
