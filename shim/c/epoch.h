/*
 * epoch.h - grace periods: learning that every scope that was open at some moment has closed.
 *
 * Unlike synchronize_rcu(), nothing here blocks, so a scope that never closes cannot hang the
 * collector, tobj_stop() or fork().
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

void epoch_setup(void);

/* A full fence on every running thread; false if the kernel does not offer it. */
bool fence_all_threads(void);

/* Make the calling thread known, and have its scopes seen. */
void epoch_wake_thread(void);
void epoch_remove_thread(void);

/* Begin a grace period, which covers all that the caller did before. */
uint64_t epoch_advance(void);

enum epoch_effort {
	EPOCH_LOOK, /* enough when all threads are busy, or were idle at the last fence */
	EPOCH_FENCE /* may interrupt the running threads */
};

bool epoch_has_passed(uint64_t epoch, enum epoch_effort effort);

/* Let grace periods pass without the scopes that began before this epoch; 0 excuses none. */
void epoch_excuse_scopes_before(uint64_t epoch);

struct open_scope {
	pid_t thread;	   /* 0 if there is no such scope */
	const char *place; /* NULL if unknown */
};

/* One that began between these epochs. */
struct open_scope epoch_find_scope(uint64_t from, uint64_t before);

/* For fork(). */
void epoch_lock(void);
void epoch_unlock(void);
void epoch_forget_other_threads(void);
