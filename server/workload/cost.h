/*
 * cost.h - all that tiering costs a service.
 *
 * A slowdown is the time that a service loses, over the CPU time that it would take without tierd.
 */
#pragma once

#include "policies/slowdown.h"

struct service;
struct process;

enum cost_cause {
	COST_SLOW_TIER,
	COST_REFAULTS, /* from swap, and of dropped page cache */
	COST_MOVES,
	COST_SAMPLING,
	COST_SERVER, /* its other work, on a host with no CPU to spare */
	COST_CAUSES
};

struct slowdown {
	struct estimate total, parts[COST_CAUSES];
	bool measured[COST_CAUSES];
};

/* Something that adds up over a round, and its fading rate a second. */
struct meter {
	double round, rate;
};

enum {
	REMEMBERED_ROUNDS = 4
};

struct service_cost {
	struct slowdown slowdown; /* as of the last round */
	struct audit audit;
	struct price price;
	double lost_ns[REMEMBERED_ROUNDS]; /* to the slow tier, latest first */

	/* Sources and movers add to these. */
	struct meter sampling_ns, moving_ns, moved_pages;
	struct meter probing_ns; /* of finding the pages to move, by their accessed bits */
	bool sampling_is_timed;
	double page_move_ns; /* of the server's CPU time; 0 until enough have moved */

	struct meter server_ns;
	struct meter swap_refaults, cache_refaults, stalled_ns;
	uint64_t seen_refaulted, seen_reread, seen_stalled_us;
	unsigned seen_generation; /* of its cgroups */

	double restraint; /* the share of the slow tier's part of the budget that is held back */
	double over_budget_s;	 /* for how long */
	double heavy_refaults_s; /* for how long they alone have cost twice its budget */
	bool announced;		 /* that it is over */
};

/* Pages a second, from swap and from files. */
static inline double cost_refault_rate(const struct service_cost *cost)
{
	return cost->swap_refaults.rate + cost->cache_refaults.rate;
}

/* End a round, once its spaces have, and its usage is fresh. */
void cost_advance(struct service *service, double seconds);

/* All its spaces together, as they are now. */
void service_curve(struct service *service, struct curve *curve);
/* Its own part of the slow tier's cost, and its service's of the rest. */
struct slowdown process_slowdown(struct process *process);
/* Whether most of it rests on measurements, and not on a model. */
bool slowdown_is_measured(const struct slowdown *slowdown);
const char *cost_cause_name(enum cost_cause cause);

bool service_is_over_budget(const struct service *service);
/* For longer than noise, or a first burst of moves, explains. */
bool service_has_broken_budget(const struct service *service);
