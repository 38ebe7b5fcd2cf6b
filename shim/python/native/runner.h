/*
 * runner.h - the thread that steps a sampler. It is no Python thread, and it is stopped around
 * fork(), so that a child inherits no lock, no divided mapping and no warning about threads.
 *
 * Call these one at a time, with or without the GIL.
 */
#pragma once

#include "sampler.h"

#include <semaphore.h>

#include "thread.h"

struct runner {
	struct sampler *sampler;
	struct thread thread;
	sem_t wake;
};

/* Returns 0 or a negative errno. */
int runner_start(struct runner *runner, struct sampler *sampler);
void runner_stop(struct runner *runner);
