/* regroup.h - the work at the end of a window: census, promotion, demotion and compaction. */
#pragma once

#include "shim/c/threshold.h"
#include "shim/c/tierobj.h"

struct regroup_plan {
	double window_seconds;
	struct promotion_rates targets;
	bool use_file;
	enum tobj_hint hint;
};

/* Brings the statistics, and the threshold in them, up to date. */
void regroup(const struct regroup_plan *plan, struct tobj_stats *stats);
