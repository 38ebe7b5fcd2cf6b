/* order.h - what the planner asks of a mover, and what the kernel says became of it. */
#pragma once

#include "server/workload/space.h"

struct order {
	struct space *space;
	struct proposals proposals;
	move_list page_out, prefetch;
	int64_t headroom; /* it may gain this many fast pages, net of what is really demoted */
};

typedef VEC(struct order) order_list;

bool order_is_empty(const struct order *order);
void order_free(struct order *order);

struct outcome {
	uint64_t page;
	uint32_t pages;
	enum place place; /* PLACE_NONE: they did not move */
};

typedef VEC(struct outcome) outcome_list;

void outcome_add(outcome_list *outcomes, uint64_t page, enum place place);
/* Bring the space's map and totals up to date. */
void outcome_record(struct space *space, const struct outcome *outcome);
