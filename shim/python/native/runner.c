#include "runner.h"

#include "gil.h"

/* Steps at least once unless it has to wait first, so that a program with no server is told. */
static void step_until_stopped(void *argument)
{
	struct runner *runner = argument;
	struct sampler *sampler = runner->sampler;
	int64_t charged_ns = 0;

	for (int64_t due_ns = sampler->first_step_ns;;) {
		struct timespec due = { due_ns / NS_PER_SECOND, due_ns % NS_PER_SECOND };

		if (due_ns > monotonic_ns())
			sem_clockwait(&runner->wake, CLOCK_MONOTONIC, &due);
		if (sampler->stopping && due_ns)
			return;
		due_ns = sampler_step(sampler);
		due_ns = MAX(due_ns, 1);

		struct gil_usage usage = gil_take_usage();
		int64_t cpu_ns = thread_cpu_ns(), cost_ns = cpu_ns - charged_ns + usage.cpu_ns;

		budget_spend(&sampler->own_budget, cost_ns);
		sampler->state.cpu_ns += cost_ns;
		sampler->state.longest_pause_ns =
			MAX(sampler->state.longest_pause_ns, usage.longest_hold_ns);
		charged_ns = cpu_ns;
	}
}

int runner_start(struct runner *runner, struct sampler *sampler)
{
	if (runner->thread.running)
		return 0;
	runner->sampler = sampler;
	sampler->stopping = false;
	sem_init(&runner->wake, 0, 0);
	return thread_start(&runner->thread, "tierd", step_until_stopped, runner);
}

void runner_stop(struct runner *runner)
{
	if (!runner->thread.running)
		return;
	runner->sampler->stopping = true;
	sem_post(&runner->wake);
	thread_join(&runner->thread);
	/* Not again at once: a host that forks often would wait for a step each time. */
	runner->sampler->first_step_ns = MAX(runner->sampler->first_step_ns, 1);
	gil_stop();
}
