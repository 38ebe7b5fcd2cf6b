/* word.h - the bits of a guide. */
#pragma once

#include "common/macros.h"
#include "shim/c/tierobj.h"

#define load_relaxed(pointer) __atomic_load_n(pointer, __ATOMIC_RELAXED)
#define load_acquire(pointer) __atomic_load_n(pointer, __ATOMIC_ACQUIRE)
#define load_ordered(pointer) __atomic_load_n(pointer, __ATOMIC_SEQ_CST)
#define store_relaxed(pointer, value) __atomic_store_n(pointer, value, __ATOMIC_RELAXED)
#define store_release(pointer, value) __atomic_store_n(pointer, value, __ATOMIC_RELEASE)
#define add_relaxed(pointer, value) __atomic_add_fetch(pointer, value, __ATOMIC_RELAXED)
#define exchange(pointer, value) __atomic_exchange_n(pointer, value, __ATOMIC_SEQ_CST)
#define compare_exchange(pointer, expected, value)                                     \
	__atomic_compare_exchange_n(pointer, expected, value, false, __ATOMIC_SEQ_CST, \
				    __ATOMIC_SEQ_CST)

/* tobj_get() may return the address and tell nobody. Implies USED and not MOVING. */
#define WORD_OPEN (UINT64_C(1) << 63)
/* Accessed in this window. */
#define WORD_USED (UINT64_C(1) << 62)
/* Set only by the collector, and cleared by any access. */
#define WORD_MOVING (UINT64_C(1) << 61)
/* Published in this window, or in the last. Filling an object in does not make it hot. */
#define WORD_BORN (UINT64_C(1) << 60)
#define WORD_YOUNG (UINT64_C(1) << 59)

/* Whole windows without an access. */
#define WORD_IDLE_SHIFT 52
#define WORD_IDLE_MAX UINT64_C(63)
#define WORD_IDLE (WORD_IDLE_MAX << WORD_IDLE_SHIFT)

/* Signed, so that a sentinel such as (void *)-1 survives a stay in a guide. */
#define WORD_ADDRESS (UINT64_MAX >> TOBJ_TAG_BITS_)

static inline char *word_address(uint64_t word)
{
	return (char *)((int64_t)(word << TOBJ_TAG_BITS_) >> TOBJ_TAG_BITS_);
}

static inline uint64_t word_with_address(uint64_t word, const void *address)
{
	return address ? (word & ~WORD_ADDRESS) | ((uintptr_t)address & WORD_ADDRESS) : 0;
}

static inline unsigned word_idle_windows(uint64_t word)
{
	return (word & WORD_IDLE) >> WORD_IDLE_SHIFT;
}
