/*
 * reclaim_pace.h - how much to ask the kernel to reclaim from a service, step by step.
 *
 * The idea. memory.reclaim takes the pages that the kernel thinks were used least recently, and
 * goes on into hot ones for as long as it is asked. Nothing says where the cold pages end. So this
 * is a feedback controller, much like TCP's slow start: the steps double while what was taken stays
 * out, and stop when pages refault or the service stalls on memory.
 *
 * A service goes through these phases:
 * 1. Watching. No page can yet have been idle for long enough. One tiny priming step makes the
 *    kernel clear the accessed bits.
 * 2. Taking. A run of growing steps sweeps through the pages that were on the inactive lists.
 * 3. A pause, for the reason that the phase names. If too much of the run came back, it has reached
 *    the working set: the pause grows, and later runs start from the smallest step.
 *
 * Under a slowdown budget the tolerated refaults come from the budget, and spend_budget() may also
 * take pages that are not idle, at the rate at which they may come back.
 *
 * Invariants: no sweep goes on while refaults or stalls are above what is tolerated. No pause is
 * for ever, so memory that goes cold later is found. The code is pure, and is handed the time.
 * Sizes are in pages.
 *
 * `make bench ONLY=services` measures what it frees, and at what cost.
 */
#pragma once

#include "policies/scan_watch.h"

/* All zero for a service without a slowdown budget. */
struct refault_budget {
	double rate;	     /* pages a second that may come back */
	double pressure;     /* the share of its time that it may wait for memory */
	bool is_to_be_spent; /* use the budget up, even on pages that are not quite idle */
};

/* What happened since the last step. */
struct reclaim_evidence {
	double seconds;
	uint64_t reclaimable; /* what the service still holds of the kinds that may be taken */
	uint64_t inactive;    /* the part of that which the kernel has not lately seen in use */
	uint64_t swap_cache;
	uint64_t reclaimed, refaulted;
	uint64_t activated; /* inactive pages that the kernel found in use after all */
	double stalled_s;   /* in which some task waited for memory */
	bool exhausted;	    /* the kernel found less than it was asked for */
	struct refault_budget budget;
	bool is_eager; /* its memory is wanted soon, even if more then refaults once */
};

enum reclaim_phase {
	RECLAIM_WATCHING, /* no page can yet have been idle for long enough */
	RECLAIM_TAKING,
	/* The remaining phases are pauses. */
	RECLAIM_SWEPT,
	RECLAIM_REFAULTING,
	RECLAIM_PRESSED,
	RECLAIM_EXHAUSTED,
};

/* All zero is a fresh start. */
struct reclaim_pace {
	enum reclaim_phase phase;
	double watched_s; /* negative during the rest after a scan */
	bool primed;
	bool has_paused;
	bool cautious; /* it has reached the working set, so runs start from the smallest step */
	double swept, unswept;	      /* of the pages that were inactive when this sweep began */
	double rate;		      /* pages a second that it asks for */
	double recent_rate;	      /* and that it lately got */
	double pause_s, pause_left_s; /* the last long pause, and what is left of this one */
	uint64_t paused_at;	      /* its size after the last failed run */
	uint64_t run_reclaimed, run_refaulted; /* in the last few steps, and the pause after them */
	uint64_t all_reclaimed, all_refaulted;
	bool awaits_review;  /* the last run has not been judged yet */
	double refault_rate; /* lately */
	uint64_t peak_reclaimable;
	double owed; /* budget saved up, until it is enough for a step */
	struct scan_watch scans;
};

struct reclaim_step {
	uint64_t pages;
	uint64_t refault_limit; /* stop short once this many more pages have come back */
	bool spends_budget;
};

/* How long a service is watched before its first sweep, and before the one after a scan. */
double reclaim_wait_s(double idle_s, bool is_eager);

/*
 * Call once for each new reading of the cgroups. A page is meant to go only after it has been idle
 * for about `idle_s`.
 */
struct reclaim_step reclaim_pace_step(struct reclaim_pace *pace,
				      const struct reclaim_evidence *evidence, double idle_s);
