/*
 * control.h - the process's one sampler, through starts, ends and forks.
 *
 * Hosts fork in three ways: with Python's hooks, as os.fork() does; with only the child's hook; and
 * with none, as uWSGI does. The C library's handlers run in all three. They do the work unless
 * Python's hook has come first, which it must for fork() not to warn of our threads.
 *
 * No Python code runs under our lock, so signal handlers and finalisers may call any of these.
 */
#pragma once

#include "sampler.h"

/* All with the GIL. */

/* Takes the new sampler, or NULL to end. Gives 0 or a negative errno. */
int control_replace(struct sampler *fresh);

/* NULL unless it is started in this process. Valid until the GIL is given up. */
struct sampler *control_sampler(void);

/* Python's fork hooks. */
void control_before_fork(void);
void control_after_fork_in_parent(void);
void control_after_fork_in_child(void);
