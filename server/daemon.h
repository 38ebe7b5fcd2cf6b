/* daemon.h - the server's state. It belongs to the loop's thread, except where noted. */
#pragma once

#include "server/host/frames.h"
#include "server/host/kernel_tiering.h"
#include "server/host/swap.h"
#include "server/planner/planner.h"
#include "server/round.h"
#include "server/store/history.h"
#include "server/workload/census.h"
#include "server/workload/process.h"

struct options {
	const char *socket, *state_dir, *config;
	bool config_given, dry_run;
	const char *proc_root, *sys_root;
};

struct daemon {
	/* These never change. */
	struct options options;
	struct roots roots;
	char boot_id[BOOT_ID_SIZE];

	struct loop loop;
	int timer_fd, signal_fd;
	struct watch timer, signals;
	bool stopping;
	struct round round;
	struct rpc_listener *listener;

	struct config config;
	struct error config_failure; /* of the last reload; empty if it went well */

	struct topology topology;
	unsigned topology_generation;
	struct node_set lost_nodes; /* slow nodes that have gone offline */
	struct swap_state swap;
	struct kernel_tiering kernel;

	struct store store;
	struct history history;
	struct classes classes;
	struct assignments assignments;
	VEC(struct process *) processes; /* by rising pid */
	struct census census;
	source_list sources;
	struct planner planner;

	/* Surveys and moves share a worker, so that their answers arrive in the order of the facts.
	 */
	struct worker page_worker, lookup_worker;
	struct frames frames; /* the page worker's */
};

/* Runs until told to stop, and returns the exit status. */
int daemon_run(const struct options *options);

static inline bool daemon_has_slow_tier(const struct daemon *daemon)
{
	return topology_has(&daemon->topology, PLACE_SLOW, NULL) &&
	       topology_has(&daemon->topology, PLACE_FAST, NULL);
}

static inline bool daemon_has_swap(const struct daemon *daemon)
{
	return daemon->config.swap && daemon->swap.total_bytes;
}

static inline bool daemon_is_dry_run(const struct daemon *daemon)
{
	return daemon->config.dry_run || daemon->options.dry_run;
}
