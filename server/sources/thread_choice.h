/*
 * thread_choice.h - which of a process's threads are worth a perf ring. This reads procfs, so it
 * runs in a job.
 *
 * If the process has few threads, all are. If it has many, only those that have run lately are.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "common/vec.h"

struct known_thread {
	pid_t id;
	bool sampled;
	uint64_t ran_ns, recent_ns; /* in all, and since the previous reading */
};

typedef VEC(struct known_thread) known_thread_list;
typedef VEC(pid_t) thread_id_list;

struct thread_choice {
	known_thread_list known; /* by rising id; kept from one choice to the next */
	bool rings_are_scarce;	 /* rings are scarce, so even a few threads must have run */
	uint64_t process_ns;	 /* its CPU time since the last choice */

	thread_id_list wanted; /* those without a ring, busiest first */
	thread_id_list idle;   /* those that have one, and have not run */
};

/* `dir` is the process's directory in procfs. */
void choose_threads(struct thread_choice *choice, int dir);
