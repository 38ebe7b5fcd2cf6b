/*
 * visit.h - how the collector reaches guides, whose memory the program may free at any moment.
 *
 * A "visit" is one load or compare-and-swap of a guide by the collector. As with a hazard pointer,
 * the collector announces the guide that it is at, and accesses it only while the slot's registry
 * entry still names it. A thread that changes the entry and then finds its guide announced has
 * the kernel restart the collector's access, which is a restartable sequence. So it need not
 * wait for the collector to be scheduled. Where rseq is lacking it does wait, for that one access.
 */
#pragma once

#include "shim/c/span.h"

/* Before the first collector starts. */
void visit_setup(void);

/* Visits happen only between these. Returns false if they cannot be made safe. */
bool visits_begin(void);
void visits_end(void);

/* Read the guide that owns a slot. Returns false if none does, or if it holds something else. */
bool visit_read(struct slot slot, tobj_guide **guide, uint64_t *word);

/* Compare and swap, if the guide still owns the slot. */
bool visit_swap(const uintptr_t *owner, tobj_guide *guide, uint64_t expected, uint64_t word);

/* For visit_end_for(). While visits_possible is false, the program's threads need no fence. */
extern bool visits_possible;
void visit_revoke(const tobj_guide *guide);

/* After taking guides off the guide map: on return the collector will not touch them. */
void visits_leave_range(const void *start, size_t size);

/* For exit(), which may come from a signal handler: on return no guide is ever touched again. */
void visits_forbid(void);

/* Call this once a registry entry no longer names a guide, to end any visit through it. */
static inline void visit_end_for(const tobj_guide *guide)
{
	/* Keeps that change before this load; visits_begin() supplies the CPU's fence. */
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	if (load_acquire(&visits_possible))
		visit_revoke(guide);
}

static inline void disown(uintptr_t *owner, const tobj_guide *guide, uintptr_t state)
{
	store_release(owner, state);
	visit_end_for(guide);
}
