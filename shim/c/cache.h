/*
 * cache.h - each thread's spare slots, and freed slots on their way to becoming spare.
 *
 * A freed slot is reused only after a grace period. Threads see to that among themselves, in
 * small batches, so that slots come back while the CPU still caches them.
 */
#pragma once

#include "shim/c/span.h"

/* A spare slot; NULL if there is no memory. */
char *cache_take(unsigned size_class);

/* Take a slot whose object no guide leads to any more. */
void cache_retire(char *slot, size_t size);

/* Take one that no scope can be using, and so may be reused at once. */
void cache_give(char *slot);

/* Give up all that the calling thread holds. Like those above, inside a scope. */
void cache_release_thread(void);

/* For the collector: recycle what the threads have left waiting. */
void cache_reclaim(void);

/* Ask each thread to return its spare slots when it next has the chance. */
void cache_request_flush(void);

size_t cache_deferred_bytes(void);

/* For fork(). */
void cache_lock(void);
void cache_unlock(void);
