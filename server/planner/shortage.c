#include "server/planner/shortage.h"

#include "common/clock.h"
#include "server/planner/by_cgroup.h"
#include "server/planner/relief.h"
#include "server/workload/workloads.h"

enum {
	/* Taken beyond the shortage. More needs fewer orders, and takes more that is in use. */
	EXTRA_PAGES = 2 * CHUNK_PAGES,
	/* A service with less has nothing worth asking for. */
	MIN_PAGES = 2 * CHUNK_PAGES,
	/*
	 * A service that yielded nothing is not asked again for this long. The next class is asked
	 * instead.
	 */
	RETRY_MS = 2000,
};

static unsigned highest_priority(const struct workloads *workloads)
{
	unsigned highest = 0;

	vec_each(service, &workloads->services)
		if ((*service)->members.count)
			highest = MAX(highest, (*service)->class.priority);
	return highest;
}

/* Memory pressure stops other swapping, but here it is the reason for it. */
static bool may_swap(const struct service *service, const struct service_plan *plan)
{
	return service_swaps_by_cgroup(service) && !brake_reason(&plan->swap_brake) &&
	       swap_room_bytes(&service->workloads->host->swap) >= MIN_PAGES * PAGE_BYTES;
}

/* A budget and a reservation are promises, and hold in a shortage too. */
static uint64_t pages_to_spare(const struct planner *planner, const struct service *service)
{
	const struct service_plan *plan = planner_service_plan_of(planner, service);
	const struct own_cgroups *cgroups = &service->cgroups;
	const struct cgroup_usage *usage = &cgroups->reading.usage;
	bool is_waiting = monotonic_ms() - plan->squeezed_ms < RETRY_MS;

	if (!service_reclaims_by_cgroup(service) || !cgroups_are_measured(cgroups) ||
	    cgroups->needs_recheck || service_is_paused(service) ||
	    service_is_over_budget(service) || (cgroups->exhausted && is_waiting) ||
	    pool_is_stuck_on(&planner->workloads->pool, cgroups))
		return 0;

	uint64_t pages = usage->cache + (may_swap(service, plan) ? usage->swappable : 0);

	pages = MIN(pages, pages_above_min(service));
	return pages >= MIN_PAGES ? pages : 0;
}

/* The services whose memory may be reclaimed for a higher class. */
struct donors {
	unsigned priority;   /* the lowest among them */
	uint64_t pages;	     /* that those of that priority have to spare */
	uint64_t idle_cache; /* of them all */
};

static struct donors find_donors(const struct planner *planner)
{
	unsigned highest = highest_priority(planner->workloads);
	struct donors donors = { .priority = highest };

	vec_each(entry, &planner->workloads->services) {
		const struct service *service = *entry;
		unsigned priority = service->class.priority;
		uint64_t pages = priority < highest ? pages_to_spare(planner, service) : 0;

		if (!pages)
			continue;
		donors.idle_cache += service->cgroups.reading.usage.inactive_cache;
		if (priority < donors.priority)
			donors = (struct donors){ priority, 0, donors.idle_cache };
		donors.pages += priority == donors.priority ? pages : 0;
	}
	return donors;
}

/*
 * The donors' idle page cache does not count as free. To get at it, the kernel would reclaim from
 * every cgroup.
 */
static int64_t host_margin(const struct topology *topology, const struct donors *donors)
{
	uint64_t idle_cache = 0;
	int64_t margin = 0;

	topology_each(node, topology) {
		margin += node->place ? node_margin(topology, node) : 0;
		idle_cache += node->place ? node->idle_cache_bytes / PAGE_BYTES : 0;
	}
	return margin - (int64_t)MIN(idle_cache, donors->idle_cache);
}

static struct order urgent_reclaim_order(struct service *service, struct service_plan *plan,
					 uint64_t pages)
{
	int swappiness = may_swap(service, plan) ? SWAPPINESS_DEFAULT : 0;

	plan->squeezed_ms = monotonic_ms();
	return (struct order){ .service = service,
			       .may_swap = swappiness,
			       .may_drop = true,
			       .reclaim = { pages, swappiness, UINT64_MAX },
			       .urgent = true };
}

struct shortage shortage_plan(struct planner *planner)
{
	const struct workloads *workloads = planner->workloads;
	struct shortage shortage = { 0 };

	if (!workloads->config->reclaims_when_short || workloads->config->dry_run)
		return shortage;

	struct donors donors = find_donors(planner);

	if (!donors.pages)
		return shortage;

	int64_t margin = host_margin(&workloads->host->topology, &donors);

	shortage.interval_s = check_interval_s(margin);
	if (margin >= 0)
		return shortage;

	double share = (double)MIN((uint64_t)-margin + EXTRA_PAGES, donors.pages) / donors.pages;

	vec_each(entry, &workloads->services) {
		struct service *service = *entry;

		if (service->class.priority != donors.priority || service->cgroups.reclaiming)
			continue;

		uint64_t pages = share * pages_to_spare(planner, service);

		if (pages)
			vec_push(&shortage.orders,
				 urgent_reclaim_order(service,
						      planner_edit_service_plan(planner, service),
						      pages));
	}
	return shortage;
}
