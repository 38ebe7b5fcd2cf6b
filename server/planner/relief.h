/*
 * relief.h - emergency moves when a node is running out of memory.
 *
 * The kernel kills a process that is bound to a full node, however much the other nodes have free.
 * So tierd takes out of such a node up to as much as it has put there, which is what it "owes" the
 * node. It takes the lowest class's cheapest pages first, and ignores the migration rate.
 */
#pragma once

#include "server/planner/planner.h"

/* How soon free memory has to be checked again, while it is this many pages clear of a shortage. */
double check_interval_s(int64_t margin);
/* How soon the nodes should be looked at again, in seconds; 0 if nothing is owed to any. */
double relief_interval_s(const struct workloads *workloads);
/* Whether a node that is owed pages is short, and the other tier has room. */
bool relief_is_needed(const struct workloads *workloads);
/*
 * `leaving` is how many pages are already on their way out of each tier. The caller owns the
 * orders.
 */
order_list relief_plan(const struct planner *planner, const uint64_t leaving[PLACES]);
/* List a space's most valuable slow pages, up to this many. */
void choose_promotions(struct space *space, uint64_t pages, move_list *moves);
