/*
 * shim_family.h - a process that registers as its parent did, and was forked from it without
 * running another program, joins its parent's service. They share pages, and often a cgroup.
 */
#pragma once

struct process;

/* Once a round for each process with a shim, as its parent may register after it. */
void shim_family_follow(struct process *process);

/* Its registration is ending, so those who joined its service need their own again. */
void shim_family_disband(struct process *process);
