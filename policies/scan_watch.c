#include "policies/scan_watch.h"

#include <math.h>

/*
 * A burst is a scan if it brings back SCAN_SHARE of what had stayed out, and NOTABLE_SHARE of all
 * the memory. Lower recognises smaller scans, but mistakes for one the return of a working set that
 * a step has cut into.
 */
#define SCAN_SHARE 0.25
#define NOTABLE_SHARE 0.1

enum {
	/* Pages count as having stayed out after about idle time / SETTLING. */
	SETTLING = 4,
	/*
	 * Reclaim is worth repeating only if the memory stayed out this many times as long as it
	 * took to read back. Lower frees more between scans, and slows each scan down.
	 */
	PAYBACK = 50,
	/* Otherwise the rest before the next reclaim grows by this factor, up to the limit. */
	REST_GROWTH = 3,
	LONGEST_REST_S = 3600,
};

/* The first scan may be the only one. Those that follow too soon mean that the memory is in use. */
static void end_scan(struct scan_watch *watch, double idle_s)
{
	bool paid = !watch->scans++ || watch->out_s >= PAYBACK * watch->burst_s;

	watch->rest_s = paid ? 0 : fmin(fmax(REST_GROWTH * watch->rest_s, idle_s), LONGEST_REST_S);
	watch->held_before = watch->held;
	watch->out_s = -watch->rest_s;
}

bool scan_watch_step(struct scan_watch *watch, const struct scan_evidence *evidence, double idle_s)
{
	watch->out = fmax(watch->out + evidence->taken - evidence->returned, 0);
	if (!evidence->is_quiet) {
		watch->returned += evidence->returned;
		watch->burst_s += evidence->seconds;
		return false;
	}

	double notable = NOTABLE_SHARE * (evidence->held + watch->out);
	bool was_scan = watch->settled > notable &&
			watch->returned > fmax(SCAN_SHARE * watch->settled, notable);

	if (was_scan)
		end_scan(watch, idle_s);
	watch->held = evidence->held;
	watch->returned = watch->burst_s = 0;
	watch->out_s += evidence->seconds;
	watch->settled +=
		(1 - exp2(-evidence->seconds * SETTLING / idle_s)) * (watch->out - watch->settled);
	watch->settled = fmin(watch->settled, watch->out);
	return was_scan;
}
