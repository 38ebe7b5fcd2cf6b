/*
 * fork_feed.h - every fork on the host, from a dummy perf event on each CPU. procfs is not enough,
 * as it keeps no trace of a parent that has exited.
 */
#pragma once

#include "common/vec.h"
#include "server/base/loop.h"
#include "server/host/perf_ring.h"

struct fork {
	uint64_t time_ns;
	pid_t parent, child;
};

typedef VEC(struct fork) fork_list;

/* All zero is closed. */
struct fork_feed {
	VEC(struct perf_ring) rings;
};

/* The watch is called when a ring is half full. Returns 0, or why no CPU could be watched. */
int fork_feed_open(struct fork_feed *feed, struct loop *loop, struct watch *watch);
void fork_feed_close(struct fork_feed *feed, struct loop *loop, struct watch *watch);
/* The new processes since the last call, oldest first. False if some were lost. */
bool fork_feed_read(struct fork_feed *feed, fork_list *forks);
