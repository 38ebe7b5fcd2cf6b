/* topology.h - the NUMA nodes, and which tier each belongs to. A plain value that may be copied. */
#pragma once

#include "policies/value.h"
#include "server/host/node_set.h"
#include "server/host/roots.h"

enum {
	MAX_NODES = 64,
	NO_NODE = -1
};

struct node_choice {
	bool given; /* otherwise it is discovered */
	struct node_set nodes;
};

struct size_or_share {
	uint64_t bytes;
	double share;
};

/* What an operator may say about the tiers. */
struct tier_settings {
	struct node_choice fast_nodes, slow_nodes;
	bool swap;
	double fast_latency_s, slow_latency_s; /* 0: from the firmware */
	struct size_or_share free_floor;
	double move_cost_s, horizon_s;
};

struct node {
	int id;
	enum place place; /* PLACE_NONE if it has no memory, or is not to be used */
	bool has_cpus;
	int kernel_tier;      /* lower is faster; -1 if the kernel has no tiers */
	unsigned latency_ns;  /* from the firmware's HMAT; 0 if it has none */
	unsigned measured_ns; /* by `tierctl calibrate`; 0 if it has not been */
	uint64_t total_bytes, free_bytes;
	uint64_t idle_cache_bytes;   /* a part of what is free */
	uint64_t reserved_bytes;     /* below this the kernel starts to reclaim */
	uint64_t expected_bytes;     /* what others are likely to allocate in the next second */
	uint8_t distance[MAX_NODES]; /* by position in the topology */
};

struct topology {
	struct node nodes[MAX_NODES];
	int count;
	struct node_set with_memory;
	struct size_or_share free_floor;
	bool keeps_headroom; /* between the floor and where moves into a node stop */
	struct costs costs;
	float resting_slow_ns; /* costs.slow_ns is higher while that tier is busy */
	char warning[160];
};

#define topology_each(node, topology)                   \
	for (__auto_type(node) = &(topology)->nodes[0]; \
	     (node) < (topology)->nodes + (topology)->count; (node)++)

void topology_discover(struct topology *topology, struct roots roots,
		       const struct tier_settings *settings);

struct node_latency {
	int id;
	unsigned latency_ns;
};

/* Measured latencies override the firmware's, and the configuration overrides both. */
void topology_calibrate(struct topology *topology, const struct node_latency *measured,
			size_t count, const struct tier_settings *settings);
/* Reread the free memory. False if memory has come or gone, so that it must be discovered anew. */
bool topology_refresh(struct topology *topology, struct roots roots);

/* Read the kernel's watermarks. This is slow on a host with many CPUs. */
void topology_read_reserves(struct topology *topology, int proc);

/* Positions in `nodes`, or NO_NODE. */
int topology_find(const struct topology *topology, int id);
int topology_node_of_cpu(const struct topology *topology, struct roots roots, unsigned cpu);
/* The nearest allowed node of a tier that has room for this many pages. */
int topology_nearest(const struct topology *topology, int from, enum place place,
		     const struct node_set *allowed, uint64_t pages);

/* The kernel's number for the node of this tier with the most free memory, or -1. */
int topology_roomiest(const struct topology *topology, enum place place);
bool topology_has(const struct topology *topology, enum place place,
		  const struct node_set *allowed);
uint64_t topology_total_bytes(const struct topology *topology, enum place place);
/* The pages that may be moved in. Negative if the node is already below its floor plus headroom. */
int64_t node_room(const struct topology *topology, const struct node *node);
int64_t topology_room(const struct topology *topology, enum place place);
/*
 * The pages that will be free above the floor once the expected allocations are made. Negative in a
 * shortage.
 */
int64_t node_margin(const struct topology *topology, const struct node *node);
int64_t topology_margin(const struct topology *topology, enum place place);
