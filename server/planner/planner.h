/* planner.h - each round: divide the fast tier, ask the policies, and order the moves. */
#pragma once

#include <stdbool.h>

struct daemon;

struct planner {
	double allowance; /* pages that the migration rate still permits */
	bool moving;
};

void planner_round(struct daemon *daemon, double seconds);
