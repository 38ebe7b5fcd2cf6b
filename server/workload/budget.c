#include "server/workload/budget.h"

#include <math.h>

#include "server/workload/workloads.h"

/*
 * Shares of the budget; more for one cause leaves less for the others. Sampling gets at most the
 * first, and rounds slow down once the server's own work exceeds the second. The next two are set
 * aside for exchanges and for scans. Refaults always get at least the last.
 */
#define SAMPLING_SHARE 0.25
#define SERVER_SHARE 0.2
#define TRADE_SHARE 0.05
#define UPKEEP_SHARE 0.04
#define MIN_REFAULT_SHARE 0.1
/*
 * The share of the remaining budget that refaults may take. Higher frees more memory, and noise
 * then breaks the budget more often.
 */
#define REFAULT_SHARE 0.75

/*
 * Pages are promoted for their samples, which are partly luck, and programs have phases. So a plan
 * that aims at the budget can keep ending above it, and is then aimed lower. These are the gains
 * per second with which the aim falls and recovers, and the most that it falls by. Higher gains
 * meet the budget sooner, and move more pages back and forth.
 */
#define TIGHTENING 0.2
#define EASING 0.04
#define MAX_RESTRAINT 0.5
/* The top of the estimate's range is also kept under this share of the whole budget. */
#define RANGE_SHARE 0.95

/* Even with CPUs to spare, this share of a move's time counts, for TLB flushes and locked pages. */
#define MIN_MOVE_SHARE 0.1

/*
 * Pages are prefetched after this long with heavy refaults. Sooner relieves a service sooner, and
 * reads back more after a passing scan.
 */
enum {
	PREFETCH_AFTER_S = 4
};

double budget_ideal_ns(const struct service *service)
{
	const struct service_cost *cost = &service->cost;
	const struct host *host = service->workloads->host;
	/*
	 * Decompressing a page on a fault counts as the service's own CPU time, so take that out.
	 */
	double faults_ns = 0;

	if (host->swap.has_zram || host->swap.has_zswap)
		faults_ns = cost->swap_refaults.rate * host->refault_cost.fault_ns;

	return fmax(fmax(cost->price.ideal_ns - faults_ns, cost->price.ideal_ns / 4), MIN_BUSY_NS);
}

double budget_slowdown_per_move_ns(const struct service *service)
{
	return fmax(service->workloads->host->cpu_load.displacement, MIN_MOVE_SHARE) / 1e9;
}

double budget_for_sampling(const struct service *service)
{
	double overhead = service->workloads->config->overhead;

	if (!service->limits.has_max_slowdown)
		return overhead;
	return fmin(overhead, SAMPLING_SHARE * service->limits.max_slowdown);
}

bool budget_drives_reclaim(const struct service *service)
{
	return service->limits.has_max_slowdown && !service_may_demote(service);
}

bool budget_needs_longer_rounds(const struct service *service)
{
	const struct estimate *parts = service->cost.slowdown.parts;

	/* Rounds serve every service, so a user's own budget must not put them off. */
	if (!service->assignment->stored.by_admin)
		return false;
	/* Not in the middle of large moves, which need a close watch. */
	return service->limits.has_max_slowdown &&
	       parts[COST_MOVES].value < service->limits.max_slowdown &&
	       parts[COST_SERVER].value > SERVER_SHARE * service->limits.max_slowdown;
}

static double slow_tier_part(const struct service *service)
{
	const struct estimate *parts = service->cost.slowdown.parts;

	return fmax((1 - TRADE_SHARE - UPKEEP_SHARE) * service->limits.max_slowdown -
			    parts[COST_SAMPLING].value - parts[COST_REFAULTS].value,
		    0);
}

double budget_for_slow_tier(const struct service *service)
{
	return (1 - service->cost.restraint) * slow_tier_part(service);
}

void budget_follow_slow_tier(struct service *service, double seconds)
{
	struct service_cost *cost = &service->cost;
	double part = service->limits.has_max_slowdown ? slow_tier_part(service) : 0;
	const struct estimate *slow = &cost->slowdown.parts[COST_SLOW_TIER];
	double used = 0;

	if (part > 0)
		used = fmax(slow->value / part,
			    slow->high / (RANGE_SHARE * service->limits.max_slowdown));
	double excess = fmin(used - 1, 0.5);

	cost->restraint += excess * fmin(seconds, 1) * (excess > 0 ? TIGHTENING : EASING);
	cost->restraint = CLAMP(cost->restraint, 0, MAX_RESTRAINT);
}

static double slowdown_per_move(const struct service *service)
{
	double page_ns =
		service->cost.page_move_ns ?: service->workloads->host->topology.costs.move_ns;

	return page_ns * budget_slowdown_per_move_ns(service);
}

double budget_for_upkeep(const struct service *service)
{
	return UPKEEP_SHARE * service->limits.max_slowdown /
	       (1e9 * budget_slowdown_per_move_ns(service));
}

double budget_for_trades(const struct service *service)
{
	return TRADE_SHARE * service->limits.max_slowdown / slowdown_per_move(service);
}

/*
 * From what its refaults have lately cost. One expected refault is mixed in, for when there are
 * none.
 */
static double slowdown_per_refault(const struct service *service)
{
	const struct service_cost *cost = &service->cost;
	const struct host *host = service->workloads->host;
	struct estimate expected_ns;

	if (service_may_swap(service))
		swap_refault_ns(&host->refault_cost, &host->swap, &expected_ns);
	else
		cache_refault_ns(&host->refault_cost, &expected_ns);
	return (cost->slowdown.parts[COST_REFAULTS].value +
		expected_ns.value / budget_ideal_ns(service)) /
	       (cost_refault_rate(cost) + 1);
}

double budget_for_refaults(const struct service *service)
{
	const struct estimate *parts = service->cost.slowdown.parts;
	double budget = service->limits.max_slowdown;
	double left = budget - parts[COST_SAMPLING].value - parts[COST_SERVER].value;
	/* Some must always be allowed, or not even idle memory could be tried. */
	double allowed = fmax(budget_drives_reclaim(service) ? REFAULT_SHARE * left : 0,
			      MIN_REFAULT_SHARE * budget);

	/* For each page that comes back another has to go, so each costs a move too. */
	return allowed / (slowdown_per_refault(service) + slowdown_per_move(service));
}

bool budget_calls_pages_back(const struct service *service)
{
	return service->cost.heavy_refaults_s >= PREFETCH_AFTER_S;
}
