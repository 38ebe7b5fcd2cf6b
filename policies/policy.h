/*
 * policy.h - the interface of a placement policy.
 *
 * A policy sees one space: a process's private pages, or a service's shared ones. Each round it is
 * given the heat map and a budget, and proposes moves. It is pure, with no system calls and no
 * clock, so the server, the replayer and the tests all run the same code. The planner enforces the
 * budget whatever is proposed.
 *
 * A policy is one file that ends in REGISTER_POLICY; see docs/contributing.md.
 */
#pragma once

#include "common/registry.h"
#include "policies/value.h"

#define DEFAULT_POLICY "payoff"

/* The planner's terms for one round, in pages. */
struct budget {
	uint64_t fast_limit;   /* hold no more than this */
	uint64_t fast_reserve; /* and no less, whether or not it pays */
	uint64_t moves;	       /* in both directions together */
	struct costs costs;
	const struct curve *curve; /* of the heat map as it is now */
	/*
	 * Among pages that look alike, choose from all over the space. Costly pages that no sample
	 * shows may lie together, and would otherwise all be demoted at once.
	 */
	bool scatter;
};

/* A run of pages within one chunk. A huge page moves whole or not at all. */
struct move {
	uint64_t page;
	float rank;
	uint16_t pages;
	bool huge;
};

typedef VEC(struct move) move_list;

/* Demotions are carried out first. Each list is in order of urgency, and may be cut short. */
struct proposals {
	move_list demote, promote;
	move_list split;	/* huge pages to break up */
	uint64_t waiting_pages; /* worth promoting, but out of room or of moves */
};

struct policy {
	const char *name;
	const char *summary;
	/*
	 * For policies with state or settings of their own. `settings` is what follows the colon in
	 * "name:key=value,key=value", or "". On bad settings it explains in `error` and returns
	 * NULL.
	 */
	void *(*create)(const char *settings, char *error, size_t size);
	void (*destroy)(void *state);
	/* Optional: sees the samples as they arrive, a few times a round. */
	void (*observe)(void *state, const struct heatmap *map, const struct sample *samples,
			size_t count);
	/* Called at most once a round, with empty lists to fill. */
	void (*propose)(void *state, const struct heatmap *map, const struct budget *budget,
			struct proposals *proposals);
};

REGISTRY(tierd_policies, struct policy);
#define REGISTER_POLICY(policy) REGISTER(tierd_policies, policy)

struct policy_instance {
	const struct policy *policy;
	void *state;
};

/* `spec` is a name, perhaps with settings. Returns false with a sentence in `error`. */
bool policy_start(struct policy_instance *instance, const char *spec, char *error, size_t size);
void policy_stop(struct policy_instance *instance);
/* Whether policy_start() would succeed. */
bool policy_check(const char *spec, char *error, size_t size);

void proposals_free(struct proposals *proposals);
uint64_t move_list_pages(const move_list *list);
/* Keep no more than the first `pages` pages. */
void move_list_cut(move_list *list, uint64_t pages);
