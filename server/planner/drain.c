#include "server/planner/drain.h"

#include "common/clock.h"
#include "policies/reclaim.h"
#include "server/planner/relief.h"
#include "server/workload/workloads.h"

/*
 * The share of the fast tier that a drain leaves free beyond the usual headroom, because drained
 * pages are never demoted again. More lets the services grow further, and brings less back.
 */
#define SAFETY_SHARE 0.05

enum {
	/*
	 * A drain is given up after this long without progress. Longer outlasts slow surveys and
	 * refusals; shorter answers sooner.
	 */
	STALL_TIMEOUT_S = 30,
	/* Likewise when the cause is plain, or next to nothing is left. */
	SHORT_STALL_TIMEOUT_S = 4,
	/*
	 * Fewer pages than this count as done. Pages shared with others, and the imprecision of the
	 * kernel's counters, can account for this many.
	 */
	NEGLIGIBLE_PAGES = 256,
};

uint64_t drain_pages_left(const struct service *service, enum place place)
{
	const struct own_cgroups *cgroups = &service->cgroups;

	/* A page that was only read keeps its slot in swap. */
	if (place == PLACE_SWAP && cgroups_are_measured(cgroups))
		return subtract_or_zero(service->usage.pages[place],
					cgroups->reading.usage.swap_cache);
	return service->usage.pages[place];
}

static uint64_t pages_left(const struct service *service)
{
	return drain_pages_left(service, PLACE_SLOW) + drain_pages_left(service, PLACE_SWAP);
}

void drain_review(const struct planner *planner, struct service *service)
{
	struct drain *drain = &planner_edit_service_plan(planner, service)->drain;
	int64_t now_ns = monotonic_ns();

	if (service->mode != SERVICE_DRAINING) {
		*drain = (struct drain){ 0 };
		return;
	}
	if (!drain->began_ns) {
		drain->began_ns = drain->progressed_ns = now_ns;
		service_resurvey(service);
	}
	if (pages_left(service) < drain->left)
		drain->progressed_ns = now_ns;
	drain->left = pages_left(service);
}

static bool is_surveyed_since(const struct service *service, int64_t since_ns)
{
	service_each_space(space, service)
		if (service->members.count && space->survey.finished_ns < since_ns)
			return false;
	return !service->cgroups.paths.count || service->cgroups.reading.at_ns >= since_ns;
}

enum drain_state drain_state_of(const struct planner *planner, const struct service *service)
{
	const struct drain *drain = &planner_service_plan_of(planner, service)->drain;
	int64_t stalled_s = (monotonic_ns() - drain->progressed_ns) / NS_PER_SECOND;
	uint64_t left = pages_left(service);

	if (!drain->began_ns)
		return DRAIN_RUNNING;
	if (is_surveyed_since(service, drain->began_ns) &&
	    (!left || (left < NEGLIGIBLE_PAGES && stalled_s >= SHORT_STALL_TIMEOUT_S)))
		return DRAIN_DONE;
	if (drain->lacks_room && stalled_s >= SHORT_STALL_TIMEOUT_S)
		return DRAIN_NO_ROOM;
	return stalled_s >= STALL_TIMEOUT_S ? DRAIN_IMMOVABLE : DRAIN_RUNNING;
}

static struct order bring_back(struct space *space, uint64_t pages)
{
	struct order order = { .service = space->service, .space = space };

	if (space->map->pages[PLACE_SLOW])
		choose_promotions(space, pages, &order.proposals.promote);
	order.headroom = (int64_t)move_list_pages(&order.proposals.promote);
	pages -= order.headroom;
	if (!drain_pages_left(space->service, PLACE_SWAP))
		return order;
	/* Reclaim by cgroup may have swapped pages that no survey has seen go. */
	space->survey.wanted = true;
	if (space->process) {
		reclaim_prefetches(space->map, pages, &order.prefetch);
		return order;
	}
	if (space->moves.prefetch_key == UINT64_MAX)
		space->moves.prefetch_key = 0;
	order.shared_prefetch = MIN(pages, drain_pages_left(space->service, PLACE_SWAP));
	return order;
}

/* Returns the pages that it has ordered. */
static uint64_t drain_service(struct service *service, uint64_t max_pages, order_list *orders)
{
	uint64_t pages = 0;

	service_each_space(space, service) {
		if (!space->survey.complete || space->moving || pages >= max_pages ||
		    pool_is_stuck_on(&service->workloads->pool, space) ||
		    (!space->process && service->sharing->has_foreign_views))
			continue;

		struct order order = bring_back(space, max_pages - pages);

		pages += order_migrations(&order) + move_list_pages(&order.prefetch) +
			 order.shared_prefetch;
		if (order_is_empty(&order))
			order_free(&order);
		else
			vec_push(orders, order);
	}
	return pages;
}

static int by_falling_priority(const void *left, const void *right)
{
	const struct service *a = *(struct service *const *)left,
			     *b = *(struct service *const *)right;

	return COMPARE(b->class.priority, a->class.priority) ?: COMPARE(a->id, b->id);
}

void drain_plan(const struct planner *planner, struct supply *supply, order_list *orders)
{
	const struct host *host = planner->workloads->host;
	int64_t safety =
		SAFETY_SHARE * topology_total_bytes(&host->topology, PLACE_FAST) / PAGE_BYTES;
	autovec service_list services = { 0 };
	unsigned served_priority = 0;

	vec_each(service, &planner->workloads->services)
		if ((*service)->mode == SERVICE_DRAINING && pages_left(*service))
			vec_push(&services, *service);
	vec_sort(&services, by_falling_priority);
	vec_each(entry, &services) {
		struct service *service = *entry;
		struct drain *drain = &planner_edit_service_plan(planner, service)->drain;
		int64_t room = supply->fast_room - safety;

		drain->lacks_room = room < MIN_MOVES;
		if (drain->lacks_room)
			continue;
		/*
		 * Waiting for a higher class, or for the migration rate, does not count as being
		 * stalled.
		 */
		if (service->class.priority < served_priority || supply->moves <= 0) {
			drain->progressed_ns = monotonic_ns();
			continue;
		}

		int64_t pages = drain_service(service, MIN(room, supply->moves), orders);

		supply->moves -= pages;
		supply->fast_room -= pages;
		if (pages_left(service) >= NEGLIGIBLE_PAGES &&
		    drain_state_of(planner, service) == DRAIN_RUNNING)
			served_priority = service->class.priority;
	}
}
