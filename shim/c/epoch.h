/*
 * epoch.h - grace periods: learning that every scope that was open at some moment has closed.
 *
 * Scopes are the read-side sections of epoch-based reclamation. A thread that opens one copies the
 * global epoch into its own record. A grace period advances the global epoch, and is over when no
 * record shows an open scope from before.
 *
 * To keep tobj_enter() free of fences, a thread is "awake" or "asleep". An awake thread that seems
 * idle may have opened a scope whose store is not yet visible, so it holds grace periods up. It is
 * then marked as asleep, and membarrier() supplies the missing fence. Its next tobj_enter() sees
 * the mark and wakes it with a fence of its own. So an idle thread costs one membarrier() in all.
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

/* Let grace periods pass without the scopes that began before this epoch; 0 exempts none. */
void epoch_exempt_scopes_before(uint64_t epoch);

struct open_scope {
	pid_t thread;	   /* 0 if there is no such scope */
	const char *place; /* NULL if unknown */
};

/* Find a scope that is still open and began between these epochs. */
struct open_scope epoch_find_scope(uint64_t from, uint64_t before);

/* For fork(). */
void epoch_lock(void);
void epoch_unlock(void);
void epoch_forget_other_threads(void);
