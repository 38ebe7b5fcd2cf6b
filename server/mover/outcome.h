/* outcome.h - what the kernel says became of the pages that it was asked to move. */
#pragma once

#include "policies/policy.h"

struct outcome {
	uint64_t page;
	uint32_t pages;
	enum place place; /* PLACE_NONE: they did not move */
};

typedef VEC(struct outcome) outcome_list;

static inline void outcome_add(outcome_list *outcomes, uint64_t page, enum place place)
{
	struct outcome *last = outcomes->count ? vec_last(outcomes) : NULL;

	if (last && last->place == place && last->page + last->pages == page)
		last->pages++;
	else
		vec_push(outcomes, (struct outcome){ page, 1, place });
}

/* The process whose pages are moved. */
struct target {
	pid_t pid;
	int pidfd, pagemap;
};
