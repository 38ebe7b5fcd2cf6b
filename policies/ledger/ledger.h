/*
 * ledger.h - raw sums of samples, page by page, for the policies that were published that way.
 * The heat map's own estimates are smoothed and fade; these do neither.
 */
#pragma once

#include "policies/ranking.h"

/* What one page has gathered. The meaning of each field is up to the policy. */
struct ledger_entry {
	float score;
	uint32_t stamp : 31; /* the policy's own clock; 0 if it has never been set */
	bool marked : 1;
};

struct ledger_chunk {
	uint64_t first;
	struct ledger_entry *entries; /* CHUNK_PAGES of them */
};

/* All zero is empty. */
struct ledger {
	VEC(struct ledger_chunk) chunks; /* sorted */
};

void ledger_free(struct ledger *ledger);
/* A page's entry, which is created on first use. NULL if the ledger is full. */
struct ledger_entry *ledger_entry(struct ledger *ledger, uint64_t page);
/* Multiply every score, and return how many are then above zero. */
uint64_t ledger_scale(struct ledger *ledger, float factor);
/* Drop the chunks that have left the map, and return how many scores went with them. */
uint64_t ledger_prune(struct ledger *ledger, const struct heatmap *map);

/* A huge page is shown as one entry: the mean score, the latest stamp and any mark. */
typedef float ledger_ranker(struct ledger_entry entry, enum place place, const void *context);

/* Every page that can move, sorted by the rank that it is given. */
void ledger_rank(const struct ledger *ledger, const struct heatmap *map, ledger_ranker *rank,
		 const void *context, struct ranking *ranking);
