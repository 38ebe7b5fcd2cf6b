#include "server/round.h"

#include "common/clock.h"
#include "server/base/log.h"
#include "server/daemon.h"
#include "server/module.h"
#include "server/workload/journal.h"
#include "server/workload/membership.h"

enum {
	SLICE_NS = 1000000
};

void round_discover_tiers(struct daemon *daemon)
{
	struct topology before = daemon->topology;

	topology_discover(&daemon->topology, daemon->roots, &daemon->config);
	daemon->topology_generation++;
	topology_each(node, &before) {
		if (node->place == PLACE_SLOW &&
		    !node_set_has(&daemon->topology.with_memory, node->id)) {
			node_set_add(&daemon->lost_nodes, node->id);
			journal_warning(daemon, NULL, "slow node %d has gone offline", node->id);
		}
	}
	if (*daemon->topology.warning && strcmp(daemon->topology.warning, before.warning))
		log_warning("%s", daemon->topology.warning);
	vec_each(process, &daemon->processes)
		(*process)->survey.wanted = true;
}

static void observe_host(struct daemon *daemon)
{
	bool had_slow_tier = daemon_has_slow_tier(daemon), had_swap = daemon_has_swap(daemon);

	if (!topology_refresh(&daemon->topology, daemon->roots))
		round_discover_tiers(daemon);
	swap_read(&daemon->swap, daemon->roots);
	daemon->kernel = kernel_tiering_read(daemon->roots);
	if (had_slow_tier != daemon_has_slow_tier(daemon) || had_swap != daemon_has_swap(daemon))
		sources_restart(daemon);
}

/* After planning, so that moves go ahead of surveys in their worker's queue. */
static void follow_up(struct process *process)
{
	survey_if_due(process);
	MODULES_CALL(after_plan, process);
}

/* False if the slice ran out first. Processes may come and go between slices. */
static bool visit_processes(struct daemon *daemon)
{
	struct round *round = &daemon->round;
	int64_t deadline_ns = monotonic_ns() + SLICE_NS;

	for (struct process *process; (process = membership_from(daemon, round->next_pid));) {
		if (monotonic_ns() > deadline_ns)
			return false;
		round->next_pid = process->pid + 1;
		if (round->planned)
			follow_up(process);
		else
			process_advance(process, round->seconds);
	}
	round->next_pid = 0;
	return true;
}

static void go_on(struct task *task)
{
	struct daemon *daemon = container_of(task, struct daemon, round.task);
	struct round *round = &daemon->round;

	while (!daemon->stopping && round->running) {
		if (!visit_processes(daemon)) {
			loop_post(&daemon->loop, task);
			return;
		}
		if (round->planned) {
			journal_round(daemon);
			MODULES_CALL(after_round, daemon, round->seconds);
			round->running = false;
		} else {
			planner_round(daemon, round->seconds);
			round->planned = true;
		}
	}
}

void round_start(struct daemon *daemon)
{
	int64_t now_ns = monotonic_ns();

	if (daemon->round.running)
		return;
	daemon->round = (struct round){ .task.run = go_on,
					.running = true,
					.started_ns = now_ns,
					.seconds = (now_ns - daemon->round.started_ns) / 1e9 };
	observe_host(daemon);
	census_if_due(daemon);
	go_on(&daemon->round.task);
}
