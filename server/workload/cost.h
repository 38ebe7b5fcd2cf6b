/*
 * cost.h - everything that tiering costs a service.
 *
 * A slowdown is the time that a service loses, over the CPU time that it would take without tierd.
 * It is the sum of the causes below. Each has a range, and is marked as measured or modelled.
 * Sources and movers add to the meters during a round, and cost_advance() turns them into rates.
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
	COST_SERVER, /* the server's other work, on a host with no CPU to spare */
	COST_CAUSES
};

struct slowdown {
	struct estimate total, parts[COST_CAUSES];
	bool measured[COST_CAUSES];
};

/* A quantity that adds up during a round, and its moving average per second. */
struct meter {
	double round, rate;
};

/* The slow tier's loss is taken at its peak over this many rounds before more is demoted. */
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
	double page_move_ns; /* the server's CPU time for one page; 0 until known */

	struct meter server_ns;
	struct meter swap_refaults, cache_refaults, stalled_ns;
	uint64_t seen_refaulted, seen_reread, seen_stalled_us;
	unsigned seen_generation; /* of its cgroups */

	double restraint; /* the share of the slow tier's part of the budget that is held back */
	double over_budget_s;	 /* rises while over budget, and falls while within it */
	double heavy_refaults_s; /* how long refaults alone have cost twice its budget */
	bool announced;		 /* a broken budget has been recorded */
};

/* Pages a second, from swap and from files. */
static inline double cost_refault_rate(const struct service_cost *cost)
{
	return cost->swap_refaults.rate + cost->cache_refaults.rate;
}

/* Call at the end of a round, after its spaces have advanced and its usage has been refreshed. */
void cost_advance(struct service *service, double seconds);

/* All its spaces together, as they are now. */
void service_curve(struct service *service, struct curve *curve);
/*
 * The process's own part of the slow tier's cost, with its service's figures for the other causes.
 */
struct slowdown process_slowdown(struct process *process);
/* Whether most of it rests on measurements, and not on a model. */
bool slowdown_is_measured(const struct slowdown *slowdown);
const char *cost_cause_name(enum cost_cause cause);

bool service_is_over_budget(const struct service *service);
/* Over its budget for longer than noise, or a first burst of moves, would explain. */
bool service_has_broken_budget(const struct service *service);
