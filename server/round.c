#include "server/round.h"

#include "common/clock.h"
#include "server/api/module.h"
#include "server/daemon.h"
#include "server/workload/journal.h"
#include "server/workload/membership.h"

/* Shorter answers calls sooner during a round; longer spends less on switching. */
enum {
	SLICE_NS = 1000000
};

void round_discover_tiers(struct daemon *daemon)
{
	struct node_set lost = host_discover(&daemon->host, &daemon->config.tiers);

	for (unsigned id = 0; id < NODE_IDS; id++)
		if (node_set_has(&lost, id))
			journal_warning(&daemon->workloads, NULL, "slow node %u has gone offline",
					id);
	workloads_resurvey(&daemon->workloads);
}

static void observe_host(struct daemon *daemon)
{
	struct host *host = &daemon->host;
	bool had_slow_tier = host_has_slow_tier(host), had_swap = host_has_swap(host);

	if (!host_refresh(host))
		round_discover_tiers(daemon);
	if (had_slow_tier != host_has_slow_tier(host) || had_swap != host_has_swap(host))
		sources_restart(&daemon->sources);
}

static void observe_process(struct daemon *daemon, struct process *process)
{
	process_read_clock(process);
	sources_poll(&daemon->sources, process);
	process_advance(process, daemon->round.seconds);
}

static void plan_and_move(struct daemon *daemon)
{
	if (!mover_is_busy(&daemon->mover))
		mover_start(&daemon->mover, planner_plan(&daemon->planner));
}

void round_after_moves(struct mover *mover, uint64_t unmoved_pages)
{
	struct daemon *daemon = container_of(mover, struct daemon, mover);

	planner_refund(&daemon->planner, unmoved_pages);
	if (unmoved_pages && !daemon->workloads.stopping &&
	    topology_refresh(&daemon->host.topology, daemon->host.roots))
		plan_and_move(daemon);
}

/* After planning, so that moves go ahead of surveys in their service's queue. */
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

	for (struct process *process;
	     (process = membership_from(&daemon->workloads, round->next_pid));) {
		if (monotonic_ns() > deadline_ns)
			return false;
		round->next_pid = process->pid + 1;
		if (round->planned)
			follow_up(process);
		else
			observe_process(daemon, process);
	}
	round->next_pid = 0;
	return true;
}

static void go_on(struct task *task)
{
	struct daemon *daemon = container_of(task, struct daemon, round.task);
	struct round *round = &daemon->round;

	while (!daemon->workloads.stopping && round->running) {
		if (!visit_processes(daemon)) {
			loop_post(&daemon->loop, task);
			return;
		}
		if (round->planned) {
			sources_end_round(&daemon->sources);
			journal_round(&daemon->workloads);
			MODULES_CALL(after_round, &daemon->api, round->seconds);
			round->running = false;
		} else {
			planner_advance(&daemon->planner, round->seconds);
			plan_and_move(daemon);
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
	census_if_due(&daemon->workloads);
	go_on(&daemon->round.task);
}
