#include "server/planner/capacity.h"

#include "server/planner/by_cgroup.h"
#include "server/workload/workloads.h"

/*
 * The DRAM that a budget needs swings from round to round, so its peak over the last one or two
 * such windows counts. Longer covers more of a service's phases; shorter reports freed memory
 * sooner.
 */
enum {
	NEED_WINDOW_S = 30
};

bool assignment_is_shadowed(const struct workloads *workloads, const struct assignment *assignment)
{
	if (assignment->origin != ORIGIN_CONFIG && assignment->origin != ORIGIN_KUBERNETES)
		return false;
	return assignments_best(&workloads->assignments, &rule_of(assignment)->selector) !=
	       assignment;
}

uint64_t add_reservation(uint64_t sum, const struct limits *limits)
{
	return limits->has_fast_min ? sum + MIN(limits->fast_min, UINT64_MAX - sum) : sum;
}

uint64_t reserved_bytes(const struct workloads *workloads)
{
	uint64_t sum = 0;

	vec_each(service, &workloads->services)
		if (!assignment_is_shadowed(workloads, (*service)->assignment))
			sum = add_reservation(sum, &(*service)->limits);
	return sum;
}

/* The fast pages that a service holds beyond the share that its budget needs, and that it lacks. */
struct balance {
	uint64_t spare, lacking;
};

/* Its fast pages that have an address, and how many its share allows. Each counts once. */
struct share {
	uint64_t held, allowed;
};

static struct share share_of(const struct planner *planner, const struct service *service)
{
	struct share share = { 0 };

	service_each_space(space, service) {
		const struct plan *plan = planner_plan_of(planner, space);
		uint64_t fast = space->map->pages[PLACE_FAST];
		uint64_t elsewhere = heatmap_elsewhere(space->map, PLACE_FAST);

		share.held += subtract_or_zero(fast, elsewhere);
		share.allowed += subtract_or_zero(plan->planned ? plan->limit : fast, elsewhere);
	}
	return share;
}

void capacity_review(const struct planner *planner, struct service *service, double seconds)
{
	struct budget_need *need = &planner_edit_service_plan(planner, service)->need;

	if (!service->limits.has_max_slowdown) {
		*need = (struct budget_need){ 0 };
		return;
	}
	need->window_s += seconds;
	if (need->window_s > NEED_WINDOW_S)
		*need = (struct budget_need){ .earlier_peak = need->peak };
	need->peak = MAX(need->peak, share_of(planner, service).allowed);
}

static struct balance balance_of_budget(const struct planner *planner, struct service *service)
{
	const struct budget_need *need = &planner_service_plan_of(planner, service)->need;
	struct share share = share_of(planner, service);
	uint64_t needed = MAX(share.allowed, MAX(need->peak, need->earlier_peak));
	struct balance balance = {
		.spare = subtract_or_zero(share.held, needed),
		.lacking =
			MIN(subtract_or_zero(needed, share.held), service->usage.pages[PLACE_SLOW]),
	};

	/* Whatever the plan says, one that is over its budget has nothing to give. */
	if (service_is_over_budget(service))
		balance.spare = 0;
	return balance;
}

static uint64_t idle_fast_pages(struct service *service)
{
	uint64_t pages = 0;

	service_each_space(space, service)
		for (int level = 0; space->survey.complete && level < LEVEL_AWAKE; level++)
			pages += space_curve(space)->levels[level].fast;
	return pages;
}

/* Without a budget to say what a service can bear, only idle memory counts. */
static struct balance balance_of(const struct planner *planner, struct service *service)
{
	if (service->limits.has_max_slowdown && service_may_demote(service))
		return balance_of_budget(planner, service);
	/* With only swap, reclaim already spends a budget as far as is safe. */
	if (service->limits.has_max_slowdown)
		return (struct balance){ 0 };
	if (!service_may_demote(service) && service_swaps_by_cgroup(service))
		return (struct balance){
			.spare = service->cgroups.reading.usage.inactive_swappable
		};
	return (struct balance){ .spare = idle_fast_pages(service) };
}

/* Returns the part of these bytes for which the tier still has room. */
static uint64_t commit(struct tier_capacity *tier, uint64_t bytes)
{
	bytes = MIN(bytes, tier->available - tier->committed);
	tier->committed += bytes;
	return bytes;
}

static void add_service(const struct planner *planner, struct service *service,
			struct tier_capacity tiers[PLACES])
{
	const struct workloads *workloads = planner->workloads;
	struct tier_capacity *fast = &tiers[PLACE_FAST];
	struct balance balance = balance_of(planner, service);
	uint64_t unclaimed = subtract_or_zero(add_reservation(0, &service->limits),
					      service->usage.pages[PLACE_FAST] * PAGE_BYTES);
	uint64_t spare = MIN(balance.spare, pages_above_min(service)) * PAGE_BYTES;

	if (service->mode == SERVICE_DRAINING)
		balance.lacking =
			service->usage.pages[PLACE_SLOW] + service->usage.pages[PLACE_SWAP];
	fast->committed += MIN(MAX(unclaimed, balance.lacking * PAGE_BYTES), fast->capacity);
	if (service_is_paused(service) || workloads->config->dry_run)
		return;
	if (service_may_demote(service))
		fast->reclaimable += commit(&tiers[PLACE_SLOW], spare);
	else if (service_may_swap(service))
		fast->reclaimable +=
			commit(&tiers[PLACE_SWAP], spare) *
			MAX(1 - swap_dram_share_of(&workloads->host->swap, service->compression),
			    0);
}

void capacity_measure(const struct planner *planner, struct tier_capacity tiers[PLACES])
{
	const struct workloads *workloads = planner->workloads;
	const struct host *host = workloads->host;
	uint64_t shortfall[PLACES] = { 0 };

	memset(tiers, 0, PLACES * sizeof(*tiers));
	topology_each(node, &host->topology) {
		int64_t room = node->place ? node_room(&host->topology, node) : 0;

		tiers[node->place].capacity += node->total_bytes;
		tiers[node->place].used += subtract_or_zero(node->total_bytes, node->free_bytes);
		tiers[node->place].available += MAX(room, 0) * PAGE_BYTES;
		shortfall[node->place] += MAX(-room, 0) * PAGE_BYTES;
	}
	if (host_has_swap(host))
		tiers[PLACE_SWAP] = (struct tier_capacity){
			.capacity = host->swap.total_bytes,
			.used = subtract_or_zero(host->swap.total_bytes, host->swap.free_bytes),
			.available = swap_room_bytes(&host->swap),
		};
	tiers[PLACE_FAST].reserved = reserved_bytes(workloads);
	vec_each(service, &workloads->services)
		if (!assignment_is_shadowed(workloads, (*service)->assignment))
			add_service(planner, *service, tiers);
	for (int place = PLACE_FAST; place < PLACES; place++)
		tiers[place].headroom =
			subtract_or_zero(tiers[place].available + tiers[place].reclaimable,
					 tiers[place].committed + shortfall[place]);
}
