/*
 * demand.h - how fast others are allocating each node's free memory, so that tierd can make room
 * before it runs out. The code is pure.
 */
#pragma once

#include "server/host/topology.h"

/* All zero is the initial state. Reset it when the nodes change. */
struct demand {
	int64_t at_ns;
	struct node_demand {
		uint64_t free_bytes;
		double rate, peak_rate; /* bytes a second */
	} nodes[MAX_NODES];
};

/*
 * After each refresh of the topology: sets every node's `expected_bytes`. `filled` says into which
 * tiers tierd itself has been moving pages since the last time.
 */
void demand_update(struct demand *demand, struct topology *topology, const bool filled[PLACES],
		   int64_t now_ns);
