/*
 * control.h - owns the process's one sampler through start(), end() and fork().
 *
 * Our threads are stopped before a fork and restarted after it, and the child gets a sampler of its
 * own. Hosts fork in three ways: with Python's hooks, as os.fork() does; with only the child's
 * hook; and with none, as uWSGI does. The C library's atfork handlers run in all three cases, so
 * they do the work unless Python's hook has done it first. Where there is a hook it must come
 * first, or os.fork() would warn that the process has threads.
 *
 * No Python code runs under our lock, so signal handlers and finalisers may call any of these.
 */
#pragma once

#include "sampler.h"

/* All with the GIL. */

/* Replace the sampler, taking ownership of `fresh`, or end with NULL. Returns 0 or -errno. */
int control_replace(struct sampler *fresh);

/* NULL unless it is started in this process. Valid until the GIL is given up. */
struct sampler *control_sampler(void);

/* Python's fork hooks. */
void control_before_fork(void);
void control_after_fork_in_parent(void);
void control_after_fork_in_child(void);
