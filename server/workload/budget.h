/*
 * budget.h - how a service's max-slowdown is divided among the things that cost it time.
 *
 * Sampling has up to a quarter. Most of the rest goes to the slow tier, or without one to refaults.
 */
#pragma once

#include <stdbool.h>

struct service;

/* The CPU time that it would take without tierd, in ns a second. */
double budget_ideal_ns(const struct service *service);
/* The slowdown that each ns a second causes, which the server spends on moving its pages. */
double budget_slowdown_per_move_ns(const struct service *service);
/* The share of its time that sampling may take, over minutes. It need not have a budget. */
double budget_for_sampling(const struct service *service);

/* Whether its budget, and not its class's swap-after, says how much of it is swapped or dropped. */
bool budget_drives_reclaim(const struct service *service);

/* End a round: ask less of the slow tier if it has cost more than its part. */
void budget_follow_slow_tier(struct service *service, double seconds);

/* Whether the server's routine work takes so much of its budget that rounds should come less often.
 */
bool budget_needs_longer_rounds(const struct service *service);

/* The rest are for a service with a max-slowdown. */

/* A slowdown. */
double budget_for_slow_tier(const struct service *service);
/* The share of a CPU that the server may spend on keeping its placement up to date. */
double budget_for_upkeep(const struct service *service);
/*
 * Pages a second: those that may change tiers in exchange for others, and those that may refault.
 */
double budget_for_trades(const struct service *service);
double budget_for_refaults(const struct service *service);
/* Refaults will not soon bring it back within its budget by themselves. */
bool budget_calls_pages_back(const struct service *service);
