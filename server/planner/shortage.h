/*
 * shortage.h - reclaiming from the lowest class when the whole host runs out of memory.
 *
 * The kernel's own reclaim knows no classes, and takes from every cgroup. So just before it would
 * start, tierd has it reclaim from the lowest class alone, coldest pages first and regardless of
 * refaults.
 */
#pragma once

#include "server/planner/planner.h"

struct shortage {
	order_list orders; /* urgent; the caller takes them over */
	double interval_s; /* how soon to look again; 0 if no class stands to gain */
};

/* After each refresh of the nodes' free memory. */
struct shortage shortage_plan(struct planner *planner);
