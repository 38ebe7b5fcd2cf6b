/*
 * round.h - what the server does once an interval.
 *
 * The stages below run in order. Sources are polled, and their samples get a moment to be resolved.
 * The heat maps then advance, the planner writes orders for the movers, and surveys are started.
 */
#pragma once

#include "server/base/alarm.h"

struct daemon;
struct mover;

enum round_stage {
	ROUND_OVER,
	ROUND_POLL_PROCESSES,
	ROUND_POLL_SERVICES,
	ROUND_AWAIT_SAMPLES,
	ROUND_ADVANCE_PROCESSES,
	ROUND_ADVANCE_SERVICES,
	ROUND_PLAN,
	ROUND_FOLLOW_PROCESSES,
	ROUND_FOLLOW_SERVICES,
	ROUND_REPORT,
};

/* A round yields to the loop every millisecond or so, so that RPCs are served, and then resumes. */
struct round {
	struct task task;
	enum round_stage stage;
	uint64_t next; /* the pid or service id at which the stage goes on */
	int64_t started_ns;
	double seconds; /* since the round before */
};

/* Returns 0 or a negative errno. */
int round_init(struct daemon *daemon);
/* Once, at the start: watches the nodes, and surveys, without waiting for the first round. */
void round_take_over(struct daemon *daemon);
/* Does nothing while the last one is still going. */
void round_start(struct daemon *daemon);
void round_discover_tiers(struct daemon *daemon);
/* Called when a plan is done. Moves that ran out of time are planned again at once. */
void round_after_moves(struct mover *mover, uint64_t unmoved_pages);
