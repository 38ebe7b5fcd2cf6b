/*
 * regroup.h - the collector's work at the end of a window.
 *
 *  1. Age every guide, and measure how much came back from COLD (aging.h).
 *  2. Promote the objects that were used, from COLD and NEW to HOT.
 *  3. Demote to COLD those that have been idle for the threshold, and repack its sparse spans.
 *  4. Compact HOT and NEW, by emptying their sparse spans into the others.
 *  5. Return the free pages, and adjust the threshold (threshold.h).
 *
 * Any single move may fail, and the object is then judged again after the next window. So no step
 * depends on the success of an earlier one.
 */
#pragma once

#include "shim/c/threshold.h"
#include "shim/c/tierobj.h"

struct regroup_plan {
	double window_seconds;
	struct promotion_rates targets;
	bool use_file;
	enum tobj_hint hint;

	/* Waits for a grace period. Returns false if the collector is stopping. */
	bool (*wait_for_scopes)(void);
	/* Lets a waiting fork() go ahead. It is called only where the heaps are consistent. */
	void (*yield_to_fork)(void);
};

/* Brings the statistics, and the threshold in them, up to date. */
void regroup(const struct regroup_plan *plan, struct tobj_stats *stats);
