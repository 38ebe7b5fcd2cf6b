/*
 * collector.h - the one thread that moves objects, returns pages and talks to tierd.
 *
 * Time is cut into windows. The program's accesses set a bit in each guide that they go through,
 * and when a window ends the collector regroups the objects by those bits (regroup.h). Between
 * windows it wakes every tick, to recycle freed slots, return empty spans and poll the server.
 *
 * Invariants:
 *  - The program never waits for the collector to read or write an object. Where the two
 *    conflict, the collector's move is the one that fails (mover.h).
 *  - The collector never waits for the program without a bound. After a timeout it carries on
 *    without the scopes that are still open (hold.h).
 *  - It holds work_lock while it works, and drops it only where the heaps are consistent. fork()
 *    takes that lock, so a child never inherits half a batch.
 */
#pragma once

#include "shim/c/settings.h"

/* The caller lets only one of these run at a time. Starting returns 0 or a negative errno. */
int collector_start(const struct settings *settings);
void collector_stop(void);

void collector_before_fork(void);
void collector_after_fork_in_parent(void);
void collector_after_fork_in_child(void);
