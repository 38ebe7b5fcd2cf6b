/*
 * budget.h - how a service's max-slowdown is divided among the things that cost it time.
 *
 * Sampling may take up to a quarter. Small fixed shares go to exchanging pages and to scanning
 * accessed bits. What those and the refaults leave is the slow tier's part, which
 * policies/slowdown.h turns into a placement. On a host without a slow node, the remainder becomes
 * a rate of refaults instead, which policies/reclaim_pace.h holds.
 *
 * The shares are of measured costs (cost.h), so an expensive cause shrinks the others' parts. An
 * outer loop aims the slow tier's part lower while its cost keeps coming out above it.
 */
#pragma once

#include <stdbool.h>

struct service;

/* The CPU time that it would take without tierd, in ns a second. */
double budget_ideal_ns(const struct service *service);
/* The slowdown caused by each ns a second that the server spends on moving its pages. */
double budget_slowdown_per_move_ns(const struct service *service);
/*
 * The share of its time that sampling may take, over minutes. This holds without a max-slowdown
 * too.
 */
double budget_for_sampling(const struct service *service);

/* Whether its budget, and not its class's swap-after, says how much of it is swapped or dropped. */
bool budget_drives_reclaim(const struct service *service);

/* Call at the end of a round. Aims lower if the slow tier has cost more than its part. */
void budget_follow_slow_tier(struct service *service, double seconds);

/*
 * Whether the server's routine work takes so much of its budget that rounds should be less
 * frequent.
 */
bool budget_needs_longer_rounds(const struct service *service);

/* The remaining functions are only for a service with a max-slowdown. */

/* The slowdown that the slow tier may cause. */
double budget_for_slow_tier(const struct service *service);
/* The share of a CPU that the server may spend on keeping its placement up to date. */
double budget_for_upkeep(const struct service *service);
/*
 * Pages a second: those that may change tiers in exchange for others, and those that may refault.
 */
double budget_for_trades(const struct service *service);
double budget_for_refaults(const struct service *service);
/* Whether its refaults have been so costly for so long that pages should be prefetched. */
bool budget_calls_pages_back(const struct service *service);
