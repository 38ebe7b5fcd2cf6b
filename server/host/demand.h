/* demand.h - how fast each node's free memory is being taken by others. Pure. */
#pragma once

#include "server/host/topology.h"

/* All zero is a start, and is needed again when the nodes change. */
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
