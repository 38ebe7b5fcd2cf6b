/* node_set.h - sets of NUMA node ids. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
	NODE_IDS = 1024
};

struct node_set {
	uint64_t bits[NODE_IDS / 64];
};

static inline bool node_set_has(const struct node_set *set, unsigned id)
{
	return id < NODE_IDS && set->bits[id / 64] >> id % 64 & 1;
}

static inline void node_set_add(struct node_set *set, unsigned id)
{
	if (id < NODE_IDS)
		set->bits[id / 64] |= UINT64_C(1) << id % 64;
}

static inline void node_set_remove(struct node_set *set, unsigned id)
{
	if (id < NODE_IDS)
		set->bits[id / 64] &= ~(UINT64_C(1) << id % 64);
}

void node_set_fill(struct node_set *set);
void node_set_intersect(struct node_set *set, const struct node_set *other);

/* Reads a list such as "0,2-3" and returns what follows it, or NULL if a range is bad. */
const char *node_set_parse(struct node_set *set, const char *text);
/* Whether a list of any numbers, such as a node's CPUs, includes this one. */
bool list_has(const char *text, unsigned number);
