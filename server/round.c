#include "server/round.h"

#include "common/clock.h"
#include "server/api/module.h"
#include "server/daemon.h"
#include "server/planner/relief.h"
#include "server/planner/shortage.h"
#include "server/sources/service_sampling.h"
#include "server/workload/budget.h"
#include "server/workload/journal.h"
#include "server/workload/membership.h"
#include "server/workload/pauses.h"
#include "server/workload/shared_survey.h"

/*
 * Shares of the interval. A round waits for the first while samples are resolved, and any that take
 * longer count in the next round. The second is the most loop time for all shims' reports.
 */
#define SAMPLE_WAIT_SHARE 0.05
#define REPORT_SHARE 0.5
/*
 * A tight slowdown budget may put a round off for up to this many intervals. More costs the service
 * less, and everything is noticed later.
 */
#define MAX_REST 2.5
/* The pause after finding no page that can give way. Shorter ranks them all again more often. */
#define RELIEF_RETRY_S 0.5
/* How often a new server hurries its first surveys on, and for how long if one never ends. */
#define TAKE_OVER_STEP_S 0.05
#define TAKE_OVER_NS (10 * NS_PER_SECOND)

void round_discover_tiers(struct daemon *daemon)
{
	struct node_set lost = host_discover(&daemon->host, &daemon->config.tiers);

	for (unsigned id = 0; id < NODE_IDS; id++)
		if (node_set_has(&lost, id))
			journal_warning(&daemon->workloads, NULL, "slow node %u has gone offline",
					id);
	workloads_resurvey(&daemon->workloads);
}

/*
 * Pages that an earlier server promoted cannot be moved back until they have been surveyed, and the
 * steps to that would take a round each. So after a start they are run at short intervals. Returns
 * whether any survey is still to come.
 */
static bool hurry_take_over(struct daemon *daemon)
{
	struct workloads *workloads = &daemon->workloads;
	bool unfinished = workloads->discovery.running;

	if (monotonic_ns() > daemon->taking_over_until_ns)
		return false;
	cgroup_discovery_if_due(workloads);
	vec_each(service, &workloads->services)
		service_each_space(space, *service) {
			if (space->survey.finished_ns)
				continue;
			unfinished = true;
			if (space->process)
				survey_if_due(space->process);
			else
				shared_survey_if_due(*service);
		}
	if (!unfinished)
		daemon->taking_over_until_ns = 0;
	return unfinished;
}

/* Call after each refresh of the nodes' free memory. It sets an alarm for its own next run. */
static void give_way_if_needed(struct daemon *daemon)
{
	struct moves_under_way moves = mover_poll(&daemon->mover);

	demand_update(&daemon->host.demand, &daemon->host.topology, moves.filled, monotonic_ns());

	double interval_s = relief_interval_s(&daemon->workloads);

	if (relief_is_needed(&daemon->workloads)) {
		order_list orders = relief_plan(&daemon->planner, moves.urgent_pages);

		moves.any |= orders.count;
		mover_set_yielding(&daemon->mover, moves.any);
		mover_start_urgent(&daemon->mover, orders);
		if (!moves.any)
			interval_s = RELIEF_RETRY_S;
	} else {
		mover_set_yielding(&daemon->mover, false);
	}

	struct shortage shortage = shortage_plan(&daemon->planner);

	mover_start_urgent(&daemon->mover, shortage.orders);
	if (shortage.interval_s > 0 && (interval_s <= 0 || shortage.interval_s < interval_s))
		interval_s = shortage.interval_s;
	alarm_once(&daemon->node_check, hurry_take_over(daemon) ? TAKE_OVER_STEP_S : interval_s);
}

static void check_nodes(struct alarm *alarm)
{
	struct daemon *daemon = container_of(alarm, struct daemon, node_check);

	if (!daemon->workloads.stopping && host_refresh_nodes(&daemon->host))
		give_way_if_needed(daemon);
}

static struct costs_in_use costs_in_use(const struct workloads *workloads)
{
	struct costs_in_use in_use = { 0 };

	vec_each(entry, &workloads->services) {
		const struct service *service = *entry;
		const struct totals *totals = &service->totals;
		bool has_budget = service->limits.has_max_slowdown && !workloads->config->dry_run;

		in_use.slow_tier |= service_may_demote(service) && service->members.count;
		in_use.swap |= totals->paged_out > totals->refaulted ||
			       (has_budget && service_may_swap(service));
		in_use.cache |= totals->dropped > totals->reread;
	}
	return in_use;
}

static void age_zram(struct daemon *daemon)
{
	struct zram_pass terms = { .roots = daemon->host.roots,
				   .state_dir = daemon->options.state_dir };

	if (daemon->host.swap_allowed && !daemon->config.dry_run &&
	    !pauses_include_host(&daemon->workloads))
		terms.settings = daemon->config.zram;
	zram_aging_follow(&daemon->host.zram_aging, &terms, &daemon->workloads.pool);
}

static void observe_host(struct daemon *daemon)
{
	struct host *host = &daemon->host;
	bool had_slow_tier = host_has_slow_tier(host), had_swap = host_has_swap(host);

	if (!host_refresh(host))
		round_discover_tiers(daemon);
	if (had_slow_tier != host_has_slow_tier(host) || had_swap != host_has_swap(host))
		sources_restart(&daemon->sources);
	host_follow_costs(host, costs_in_use(&daemon->workloads), daemon->workloads.host_queue);
	age_zram(daemon);
	give_way_if_needed(daemon);
}

static void poll_process(struct daemon *daemon, struct process *process)
{
	process_hold(process);
	process_read_clock(process);
	if (process->busy_ns)
		process_read_status(process);
	membership_check_owner(process);
	if (!process->released)
		sources_poll(&daemon->sources, process);
	process_put(process);
}

static void poll_service(struct daemon *daemon, struct service *service)
{
	service_sampling_poll(&daemon->sources, service);
}

static void advance_process(struct daemon *daemon, struct process *process)
{
	process_advance(process, daemon->round.seconds);
}

static void advance_service(struct daemon *daemon, struct service *service)
{
	service_advance(service, daemon->round.seconds);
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
	if (unmoved_pages && !daemon->workloads.stopping && host_refresh_nodes(&daemon->host))
		plan_and_move(daemon);
}

/* After planning, so that moves go ahead of surveys in their service's queue. */
static void follow_process(struct daemon *daemon unused_parameter, struct process *process)
{
	survey_if_due(process);
	process_hold(process);
	MODULES_CALL(after_plan, process);
	process_put(process);
}

static void follow_service(struct daemon *daemon, struct service *service)
{
	service_follow_up(service, daemon->round.seconds);
}

/* False if the slice ran out first. Processes may come and go between slices. */
static bool visit_processes(struct daemon *daemon, int64_t deadline_ns,
			    void (*visit)(struct daemon *daemon, struct process *process))
{
	struct round *round = &daemon->round;

	for (struct process *process;
	     (process = membership_from(&daemon->workloads, round->next));) {
		if (monotonic_ns() > deadline_ns)
			return false;
		round->next = process->pid + 1;
		visit(daemon, process);
	}
	return true;
}

static bool visit_services(struct daemon *daemon, int64_t deadline_ns,
			   void (*visit)(struct daemon *daemon, struct service *service))
{
	struct round *round = &daemon->round;

	for (struct service *service;
	     (service = workloads_service_from(&daemon->workloads, round->next));) {
		if (monotonic_ns() > deadline_ns)
			return false;
		round->next = service->id + 1;
		visit(daemon, service);
	}
	return true;
}

/* False if the slice ran out before the stage was done. */
static bool run_stage(struct daemon *daemon, int64_t deadline_ns)
{
	switch (daemon->round.stage) {
	case ROUND_POLL_PROCESSES:
		return visit_processes(daemon, deadline_ns, poll_process);
	case ROUND_POLL_SERVICES:
		return visit_services(daemon, deadline_ns, poll_service);
	case ROUND_AWAIT_SAMPLES:
		return true;
	case ROUND_ADVANCE_PROCESSES:
		return visit_processes(daemon, deadline_ns, advance_process);
	case ROUND_ADVANCE_SERVICES:
		return visit_services(daemon, deadline_ns, advance_service);
	case ROUND_PLAN:
		planner_advance(&daemon->planner, daemon->round.seconds);
		plan_and_move(daemon);
		return true;
	case ROUND_FOLLOW_PROCESSES:
		return visit_processes(daemon, deadline_ns, follow_process);
	case ROUND_FOLLOW_SERVICES:
		return visit_services(daemon, deadline_ns, follow_service);
	default:
		sources_end_round(&daemon->sources);
		journal_round(&daemon->workloads);
		MODULES_CALL(after_round, &daemon->api, daemon->round.seconds);
		return true;
	}
}

static void go_on(struct task *task)
{
	struct daemon *daemon = container_of(task, struct daemon, round.task);
	struct round *round = &daemon->round;
	int64_t deadline_ns = monotonic_ns() + LOOP_SLICE_NS;

	while (!daemon->workloads.stopping && round->stage != ROUND_OVER) {
		if (!run_stage(daemon, deadline_ns)) {
			loop_post(&daemon->loop, task);
			return;
		}
		round->stage = round->stage == ROUND_REPORT ? ROUND_OVER : round->stage + 1;
		round->next = 0;
		if (round->stage == ROUND_AWAIT_SAMPLES && daemon->workloads.pool.pending) {
			alarm_once(&daemon->pause, SAMPLE_WAIT_SHARE * daemon->config.interval_s);
			return;
		}
	}
}

static void end_pause(struct alarm *alarm)
{
	go_on(&container_of(alarm, struct daemon, pause)->round.task);
}

int round_init(struct daemon *daemon)
{
	int error = alarm_init(&daemon->pause, &daemon->loop, end_pause);

	if (error)
		return error;
	return alarm_init(&daemon->node_check, &daemon->loop, check_nodes);
}

void round_take_over(struct daemon *daemon)
{
	if (!host_has_slow_tier(&daemon->host))
		return;
	daemon->taking_over_until_ns = monotonic_ns() + TAKE_OVER_NS;
	give_way_if_needed(daemon);
}

static bool should_rest(const struct daemon *daemon, int64_t now_ns)
{
	if (now_ns - daemon->round.started_ns > MAX_REST * daemon->config.interval_s * 1e9)
		return false;
	vec_each(service, &daemon->workloads.services)
		if (budget_needs_longer_rounds(*service))
			return true;
	return false;
}

void round_start(struct daemon *daemon)
{
	int64_t now_ns = monotonic_ns();

	if (daemon->round.stage != ROUND_OVER || should_rest(daemon, now_ns))
		return;
	daemon->round = (struct round){ .task.run = go_on,
					.stage = ROUND_POLL_PROCESSES,
					.started_ns = now_ns,
					.seconds = (now_ns - daemon->round.started_ns) / 1e9 };
	pool_find_stuck(&daemon->workloads.pool, JOB_DEADLINE_MS);
	daemon->quotas.report_ns.capacity = REPORT_SHARE * daemon->config.interval_s * 1e9;
	quota_renew(&daemon->quotas.report_ns);
	observe_host(daemon);
	discovery_if_due(&daemon->workloads);
	cgroup_discovery_if_due(&daemon->workloads);
	go_on(&daemon->round.task);
}
