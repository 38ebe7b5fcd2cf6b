/*
 * scan_watch.h - telling a single pass over a service's cold memory from a lasting return to it.
 *
 * A garbage collector, a backup or a forked child reads much of what was reclaimed, and then stops.
 * What it has read is as cold as before, and can be reclaimed again at once. Such a scan shows as a
 * burst of refaults that brings back much of what had long stayed out, and then ends.
 *
 * The code is pure, and is handed the time. Sizes are in pages.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* All zero is the initial state. */
struct scan_watch {
	double out;		    /* what was taken and has not come back */
	double settled;		    /* the part of that which has stayed out for a while */
	double returned, burst_s;   /* in the burst of refaults that is going on */
	double out_s;		    /* for how long anything has been out, since the last scan */
	double rest_s;		    /* before what the last scan read should be taken again */
	uint64_t held, held_before; /* when last quiet, and before the last scan */
	unsigned scans;
};

struct scan_evidence {
	double seconds;
	uint64_t held; /* in memory now */
	uint64_t taken, returned;
	bool is_quiet; /* few pages came back */
};

/* True when a scan has just ended. Pages count as cold once they have stayed out for `idle_s`. */
bool scan_watch_step(struct scan_watch *watch, const struct scan_evidence *evidence, double idle_s);
