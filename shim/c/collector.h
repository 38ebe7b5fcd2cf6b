/*
 * collector.h - the one thread that moves objects, returns pages and talks to tierd.
 *
 * It holds a lock while it works, for the sake of fork() alone, and lets go of it only where a
 * child could carry on from.
 */
#pragma once

#include "shim/c/settings.h"

/* The caller lets only one of these run at a time. Starting returns 0 or a negative errno. */
int collector_start(const struct settings *settings);
void collector_stop(void);

/* For the collector itself. */

/* A grace period, but for long scopes (hold.h). False if the work must be given up. */
bool collector_wait_for_scopes(void);

/* Let a waiting fork() go ahead. */
void collector_pause(void);

void collector_before_fork(void);
void collector_after_fork_in_parent(void);
void collector_after_fork_in_child(void);
