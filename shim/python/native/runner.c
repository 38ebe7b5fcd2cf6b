#include "runner.h"

#include "gil.h"

static void step_until_stopped(void *argument)
{
	struct runner *runner = argument;
	struct sampler *sampler = runner->sampler;
	int64_t charged_ns = 0;
	/*
	 * The first step always runs, so that even a short program is told if there is no server.
	 */
	bool must_step = !sampler->first_step_ns;

	for (int64_t due_ns = sampler->first_step_ns;; must_step = false) {
		struct timespec due = { due_ns / NS_PER_SECOND, due_ns % NS_PER_SECOND };

		if (due_ns > monotonic_ns())
			sem_clockwait(&runner->wake, CLOCK_MONOTONIC, &due);
		if (sampler->stopping && !must_step)
			return;
		due_ns = sampler_step(sampler);

		struct gil_usage usage = gil_take_usage();
		int64_t cpu_ns = thread_cpu_ns(), cost_ns = cpu_ns - charged_ns + usage.cpu_ns;

		budget_spend(&sampler->thread_budget, cost_ns);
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
	/*
	 * Only the very first start insists on a step, or a host would wait for one at each fork.
	 */
	if (!runner->sampler->first_step_ns)
		runner->sampler->first_step_ns = monotonic_ns();
	gil_stop();
}
