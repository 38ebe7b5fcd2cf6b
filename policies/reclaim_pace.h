/*
 * reclaim_pace.h - how much to ask the kernel to reclaim from a service, step by step.
 *
 * The kernel takes the pages that it thinks were used least recently, and goes on into hot ones for
 * as long as it is asked. So the steps grow while what was taken stays out, and stop when it comes
 * back or the service waits for memory. Pure: it is handed the time. Sizes are in pages.
 */
#pragma once

#include "policies/scan_watch.h"

/* All zero for a service without one. */
struct refault_budget {
	double rate;	     /* pages a second that may come back */
	double pressure;     /* the share of its time that it may wait for memory */
	bool is_to_be_spent; /* on pages that are not quite idle */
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
	bool is_eager; /* its memory is wanted soon, even if more of it then comes back once */
};

enum reclaim_phase {
	RECLAIM_WATCHING, /* no page can yet have been idle for long enough */
	RECLAIM_TAKING,
	RECLAIM_SWEPT, /* the rest are pauses */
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
	bool cautious; /* it has met the working set, so each run starts with the smallest step */
	double swept, unswept; /* of the pages that were inactive when this sweep began */
	double rate;	       /* pages a second that it asks for */
	double recent_rate;    /* and that it lately got */
	double pause_s, pause_left_s;
	uint64_t paused_at;		       /* its size, after the last run in vain */
	uint64_t run_reclaimed, run_refaulted; /* in the last few steps, and the pause after them */
	uint64_t all_reclaimed, all_refaulted;
	bool awaits_review;
	double refault_rate; /* lately */
	uint64_t most_reclaimable;
	double owed; /* to a budget that is to be spent, in steps too small to take */
	struct scan_watch scans;
};

struct reclaim_step {
	uint64_t pages;
	uint64_t refault_limit; /* stop short once this many more pages have come back */
	bool spends_budget;
};

/* How long a service is watched before its first sweep, and before the one after a scan. */
double reclaim_wait_s(double idle_s, bool is_eager);

/* A page is meant to go only once it has been idle for about `idle_s`. */
struct reclaim_step reclaim_pace_step(struct reclaim_pace *pace,
				      const struct reclaim_evidence *evidence, double idle_s);
