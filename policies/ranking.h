/*
 * ranking.h - the part that policies share: listing the best slow pages and the worst fast ones,
 * and exchanging them within a budget. A policy supplies only the ranks and the test for a trade.
 */
#pragma once

#include "policies/policy.h"

struct ranking {
	move_list best_slow;  /* highest rank first */
	move_list worst_fast; /* lowest rank first */
};

/*
 * Rank by value. The budget's curve tells at which level enough pages for its moves have been
 * found, so the rest are neither listed nor sorted.
 */
void rank_by_value(struct ranking *ranking, const struct heatmap *map, const struct budget *budget);
/* For a policy that has filled the lists by a measure of its own. */
void ranking_sort(struct ranking *ranking);
void ranking_free(struct ranking *ranking);

/* Whether to promote `in`, at the price of demoting `out`, which is NULL if there is room. */
typedef bool trade_test(const struct move *in, const struct move *out, const void *context);

/*
 * First demote down to the budget's limit. Then promote, best first, whatever `worth` allows, and
 * whatever else it takes to reach the reserve. This consumes the ranking's lists.
 */
void ranking_trade(struct ranking *ranking, const struct heatmap *map, const struct budget *budget,
		   trade_test *worth, const void *context, struct proposals *proposals);
