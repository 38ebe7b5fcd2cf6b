#include "runner.h"

#include <sched.h>
#include <signal.h>

#include "host.h"

enum {
	STACK_BYTES = 512 * 1024
};

static void step_until_stopped(struct runner *runner)
{
	struct sampler *sampler = runner->sampler;
	int64_t charged_ns = 0;

	do {
		int64_t due_ns = sampler_step(sampler), cpu_ns = thread_cpu_ns();
		struct timespec due = { due_ns / NS_PER_SECOND, due_ns % NS_PER_SECOND };

		budget_spend(&sampler->own_budget, cpu_ns - charged_ns);
		sampler->state.cpu_ns += cpu_ns - charged_ns;
		charged_ns = cpu_ns;
		if (due_ns > monotonic_ns())
			sem_clockwait(&runner->wake, CLOCK_MONOTONIC, &due);
	} while (!sampler->stopping);
}

static void *run(void *argument)
{
	struct runner *runner = argument;
	PyGILState_STATE gil = PyGILState_Ensure();

	runner->sampler->thread_state = PyEval_SaveThread();
	runner->thread_id = gettid();
	sem_post(&runner->started);

	pthread_setname_np(pthread_self(), "tierd");
	host_forbid_migration_on_touch();
	step_until_stopped(runner);

	PyEval_RestoreThread(runner->sampler->thread_state);
	PyGILState_Release(gil);
	return NULL;
}

int runner_start(struct runner *runner, struct sampler *sampler)
{
	pthread_attr_t attributes;
	sigset_t all, before;

	*runner = (struct runner){ .sampler = sampler };
	sampler->stopping = false;
	sem_init(&runner->started, 0, 0);
	sem_init(&runner->wake, 0, 0);
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);

	/* The program's signals are for the program's threads. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	int error = pthread_create(&runner->thread, &attributes, run, runner);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attributes);
	runner->running = !error;
	while (!error && sem_wait(&runner->started))
		continue;
	return -error;
}

void runner_stop(struct runner *runner)
{
	if (!runner->running)
		return;
	runner->sampler->stopping = true;
	sem_post(&runner->wake);
	pthread_join(runner->thread, NULL);
	/* The kernel, which Python 3.12 asks, counts a joined thread for a moment longer. */
	for (int i = 0; i < 1000 && tgkill(getpid(), runner->thread_id, 0) == 0; i++)
		usleep(20);
	runner->running = false;
}
