/*
 * identity.h - when a process started, and in which pid namespace it is. For the loop's thread.
 *
 * Newer kernels make a reader of these facts wait while the process is in execve(2), where it can
 * get stuck. So a helper thread reads them while the loop waits briefly, and is abandoned if it
 * blocks.
 */
#pragma once

#include "server/host/procfs.h"

struct identity {
	uint64_t start_time;	/* in clock ticks since boot */
	uint64_t pid_namespace; /* 0 if it is ours; UINT64_MAX if it cannot be told */
	bool kernel_thread;
};

/* Fails with -ESRCH if it is dead, and with -EBUSY if it is stuck. */
int identity_read(struct identity *identity, int proc, pid_t pid);

/* Our number for what a namespace calls `pid`; 0 if there is none. `likely` is tried first. */
pid_t translate_pid(int proc, uint64_t namespace, pid_t pid, pid_t likely);
/* When the namespace's first process started; 0 if it has ended. */
uint64_t namespace_start_time(int proc, uint64_t namespace, pid_t member);
