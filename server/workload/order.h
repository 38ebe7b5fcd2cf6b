/*
 * order.h - what the planner asks of a mover, and what the kernel says became of it. The types are
 * here so that the planner and the movers need not include each other.
 */
#pragma once

#include "server/workload/space.h"

struct reclaim_order {
	uint64_t pages;
	int swappiness; /* the mix that is wanted, where the kernel takes one; 0 for cache alone */
	uint64_t refault_limit; /* stop once the cgroups' refaults have passed this count */
};

struct order {
	struct service *service;
	/* What may be evicted. A map's flags say so too, but only as of its last survey. */
	bool may_swap, may_drop;
	/* Either by cgroup, with no space... */
	struct reclaim_order reclaim;
	/* ...or by address. */
	struct space *space;
	struct proposals proposals;
	move_list page_out, prefetch;
	uint64_t shared_prefetch; /* a count, as it is not known which of them are in swap */
	int64_t headroom;	  /* the most fast pages that it may gain, net of demotions */
	bool urgent;		  /* a node, or the whole host, is running out */
};

typedef VEC(struct order) order_list;

bool order_is_empty(const struct order *order);
/* Pages, in both directions. */
uint64_t order_migrations(const struct order *order);
void order_free(struct order *order);

struct outcome {
	uint64_t page;
	uint32_t pages;
	enum place place; /* PLACE_NONE: they did not move */
};

typedef VEC(struct outcome) outcome_list;

/* Add one page, extending the last outcome if it continues that. */
void outcome_add(outcome_list *outcomes, uint64_t page, enum place place);
/* Bring the space's map and totals up to date. */
void outcome_record(struct space *space, const struct outcome *outcome);
uint64_t slow_pages_in(const struct heatmap *map, const move_list *moves);
