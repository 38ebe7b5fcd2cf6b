/*
 * cache.h - each thread's spare slots, and freed slots on their way to becoming spare.
 *
 * tobj_free() promises that other scopes may go on reading the object, so its slot is reused only
 * after a grace period. The freeing threads check for that themselves, in small batches, so that
 * slots come back while the CPU still caches them. free() in rewritten code promises no more than
 * C does, and its slot is spare at once.
 */
#pragma once

#include "shim/c/span.h"

/* A spare slot; NULL if there is no memory. */
char *cache_take(unsigned size_class);

/* Free a slot after a grace period. No guide may lead to its object any more. */
void cache_retire(char *slot, size_t size);

/* Free a slot at once. No scope may be using it. */
void cache_give(char *slot);

/* Return all of the calling thread's slots. This and the calls above need an open scope. */
void cache_release_thread(void);

/* For the collector: recycle what the threads have left waiting. */
void cache_reclaim(void);

/* Ask each thread to return its spare slots when it next has the chance. */
void cache_request_flush(void);

size_t cache_deferred_bytes(void);

/* For fork(). */
void cache_lock(void);
void cache_unlock(void);
