/* host.h - what is known of the machine. It belongs to the loop's thread; jobs take copies. */
#pragma once

#include "common/error.h"
#include "server/base/self_protection.h"
#include "server/host/cpu_load.h"
#include "server/host/delays.h"
#include "server/host/demand.h"
#include "server/host/frames.h"
#include "server/host/kernel_tiering.h"
#include "server/host/refault_cost.h"
#include "server/host/tier_load.h"
#include "server/host/zram_aging.h"

enum {
	BOOT_ID_SIZE = 40
};

struct host {
	/* These never change, so jobs may read them. */
	struct roots roots;
	char boot_id[BOOT_ID_SIZE];
	uint64_t cache_bytes; /* the largest that the first CPU has; 0 if the kernel does not say */

	struct topology topology;
	unsigned generation;	    /* of the topology */
	bool is_outdated;	    /* memory has come or gone since it was discovered */
	struct frames *frames;	    /* for that generation */
	struct node_set lost_nodes; /* slow nodes that have gone offline */
	int64_t reserves_due_ms;
	struct demand demand;
	struct swap_state swap;
	struct zram_aging zram_aging;
	bool swap_allowed;	 /* by the configuration */
	bool has_memory_cgroups; /* of cgroup v2 */
	struct kernel_tiering kernel;
	/* These are followed only while something is tiered. */
	struct cpu_load cpu_load;
	struct tier_load slow_load;
	struct refault_cost refault_cost;
	struct delays delays;
	struct self_protection protection; /* of the server */
};

bool host_open(struct host *host, const char *proc_root, const char *sys_root, struct error *error);
void host_close(struct host *host);

/*
 * Discover the nodes and their tiers again. Returns the slow nodes that have gone since the last
 * time.
 */
struct node_set host_discover(struct host *host, const struct tier_settings *settings);
/* Reread what changes by the second. False if memory has come or gone. */
bool host_refresh(struct host *host);
/* Likewise, but only the nodes' free memory. */
bool host_refresh_nodes(struct host *host);

/* Which costs matter to the services just now. */
struct costs_in_use {
	bool slow_tier, swap, cache;
};

/* Once a round: measure them, with jobs on this queue. */
void host_follow_costs(struct host *host, struct costs_in_use in_use, struct work_queue *queue);

static inline bool host_has_slow_tier(const struct host *host)
{
	return topology_has(&host->topology, PLACE_SLOW, NULL) &&
	       topology_has(&host->topology, PLACE_FAST, NULL);
}

static inline bool host_has_swap(const struct host *host)
{
	return host->swap_allowed && host->swap.total_bytes;
}
