/*
 * tier_load.h - how much slower than at rest the slow tier is just now.
 *
 * The server times a few cache misses on a slow node and on a fast one. The ratio of the two does
 * not depend on the CPU's speed, and its lowest value so far is taken for the tier at rest.
 */
#pragma once

#include "server/base/pool.h"
#include "server/host/topology.h"

/* The median of this many readings is used. More ignores longer disturbances, and reacts later. */
enum {
	LOAD_READINGS = 5
};

/* All zero is a tier at rest. */
struct tier_load {
	double ratios[LOAD_READINGS], rest_ratio;
	unsigned readings;
	double excess;	/* its latency is 1 + this times that at rest */
	bool saturated; /* its bandwidth is used up */

	struct job job;
	bool busy;
	int fast_node, slow_node; /* these and the result are the job's */
	double ratio;
	int64_t due_ms;
};

/* Once a round, while managed pages are in the slow tier. */
void tier_load_follow(struct tier_load *load, const struct topology *topology,
		      struct work_queue *queue);
void tier_load_add_reading(struct tier_load *load, double ratio);
/* The nodes have changed. */
void tier_load_forget(struct tier_load *load);
/* The time of a load from this node's memory; 0 if it gives none. */
double node_miss_ns(int node);
