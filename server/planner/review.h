/* review.h - backing off when moves by address are undone, fault back in, or save nothing. */
#pragma once

#include "server/planner/plan.h"
#include "server/workload/space.h"

/* Once a round. Also notices a change of class that calls for pages to be brought back. */
void review_space(struct space *space, struct plan *plan, double seconds);
