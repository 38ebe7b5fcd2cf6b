/*
 * refault_cost.h - how long it takes to get a page back from swap or from a file.
 *
 * The server swaps out a few pages of its own and times their return. That misses a disk's latency,
 * since pages that are still being written come back without a read. So the disk's part is taken
 * from /proc/diskstats.
 */
#pragma once

#include "policies/estimate.h"
#include "server/base/pool.h"
#include "server/host/swap.h"

struct refault_cost {
	double fault_ns; /* of a swap-in by the server itself; 0 until one has been timed */
	struct disk_reads {
		double requests, pages, ns;
	} disk, disk_totals; /* fading, and as last read */

	struct job job;
	bool busy;
	double timed_ns; /* the job's */
	double rest_s;
	int64_t due_ms;
};

/* Once a round, while it matters. `may_swap` allows the server to swap pages of its own. */
void refault_cost_follow(struct refault_cost *cost, int proc, bool may_swap,
			 struct work_queue *queue);
/* Takes in the text of /proc/diskstats, which it cuts up. */
void refault_cost_read_disks(struct refault_cost *cost, char *diskstats);

/* Each gives the ns for one page, and says whether that rests on measurements. */
bool swap_refault_ns(const struct refault_cost *cost, const struct swap_state *swap,
		     struct estimate *ns);
bool cache_refault_ns(const struct refault_cost *cost, struct estimate *ns);
