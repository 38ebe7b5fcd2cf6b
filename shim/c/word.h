/*
 * word.h - the bits of a guide.
 *
 * The low 49 bits are the object's address, and the bits above are its "tags". Both are in one
 * word, so that one compare-and-swap can move an object on condition that nobody has used it. OPEN
 * is the sign bit, so that the fast path of tobj_get() is one test.
 */
#pragma once

#include "common/macros.h"
#include "shim/c/sanitizer.h"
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

/* The word is a guide's. Rewritten code reads any word without it as an ordinary pointer. */
#define WORD_GUIDE (UINT64_C(1) << TOBJ_GUIDE_BIT_)
/* Read by a scan in this window, or in the last. It is not warmed, but a scope may have it. */
#define WORD_SCANNED (UINT64_C(1) << 51)
#define WORD_WAS_SCANNED (UINT64_C(1) << 50)
/* Filling an object in counts as a use, so that a scope which does so is known to hold it. */
#define WORD_NEW (WORD_GUIDE | WORD_OPEN | WORD_USED | WORD_BORN)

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

/* Reads a word that may be padding or belong to another thread; the registry tells the guides. */
unsanitized static inline uint64_t word_peek(const tobj_guide *maybe_guide)
{
	return *(const volatile uint64_t *)&maybe_guide->word_;
}
