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
	if (outcomes->count && vec_last(outcomes)->place == place &&
	    vec_last(outcomes)->page + vec_last(outcomes)->pages == page)
		vec_last(outcomes)->pages++;
	else
		vec_push(outcomes, (struct outcome){ page, 1, place });
}

/* The process whose pages are moved. */
struct target {
	pid_t pid;
	int pidfd, pagemap;
};
