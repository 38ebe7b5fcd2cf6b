/*
 * shim_family.h - joining forked workers to their parent's service.
 *
 * A process joins if it registers on the same terms as its parent, and was forked from it without
 * an exec. Such processes share pages, and often a cgroup.
 */
#pragma once

struct process;

/* Once a round for each process with a shim, as its parent may register after it. */
void shim_family_follow(struct process *process);

/* Its registration is ending, so those who joined its service need their own again. */
void shim_family_disband(struct process *process);
