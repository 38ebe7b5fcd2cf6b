/* ranking.h - choosing the best slow pages and the worst fast ones, and trading them. */
#pragma once

#include "policies/policy.h"

struct ranking {
	move_list best_slow;  /* highest rank first */
	move_list worst_fast; /* lowest rank first */
};

/* Ranked by value. Holds enough of each for the budget's moves, without sorting the rest. */
void rank_by_value(struct ranking *ranking, const struct heatmap *map, const struct budget *budget);
/* For a policy that has filled the lists by a measure of its own. */
void ranking_sort(struct ranking *ranking);
void ranking_free(struct ranking *ranking);

/* Whether to promote `in`, at the price of demoting `out`, which is NULL if there is room. */
typedef bool trade_test(const struct move *in, const struct move *out, const void *context);

/*
 * Get under the budget's limit and up to its reserve, then make the trades that the test allows,
 * best first. Uses up the ranking.
 */
void ranking_trade(struct ranking *ranking, const struct heatmap *map, const struct budget *budget,
		   trade_test *worth, const void *context, struct proposals *proposals);
