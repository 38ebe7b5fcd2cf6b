/* daemon.h - the server's parts, wired together. Only the top layer sees them all. */
#pragma once

#include "server/api/api.h"
#include "server/mover/mover.h"
#include "server/round.h"

struct options {
	const char *socket, *state_dir, *config;
	bool config_given, dry_run;
	const char *proc_root, *sys_root;
};

struct daemon {
	struct options options;
	struct loop loop;
	int signal_fd;
	struct watch signals;
	/* The next round, the wait for samples within one, and the quick check of free memory. */
	struct alarm tick, pause, node_check;
	struct round round;
	int64_t taking_over_until_ns; /* until when the first surveys are hurried; see round.c */

	struct host host;
	struct quotas quotas;
	struct config config;
	struct store store;
	struct history history;
	struct workloads workloads;
	struct sources sources;
	struct planner planner;
	struct mover mover;
	struct api api;
};

/* Runs until told to stop, and returns the exit status. */
int daemon_run(const struct options *options);
