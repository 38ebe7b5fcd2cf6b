#include "server/workload/cgroups.h"

#include "common/clock.h"
#include "server/workload/workloads.h"

enum {
	/* Rest this many times as long as a reading took. Less keeps the figures fresher. */
	REST = 300,
	/* A little under the usual interval, so that jitter does not skip a round. */
	SHORTEST_REST_MS = 700,
};

struct reading_job {
	struct job job;
	struct service *service;
	int sys;
	path_list paths;
	struct topology topology;

	struct cgroup_reading reading;
	int reclaim_refusal;
	int64_t cost_ns;
};

path_list path_list_copy(const path_list *paths)
{
	path_list copy = { 0 };

	vec_each(path, paths)
		vec_push(&copy, xstrdup(*path));
	return copy;
}

void path_list_free(path_list *paths)
{
	vec_each(path, paths)
		free(*path);
	vec_free(paths);
}

static bool path_lists_equal(const path_list *a, const path_list *b)
{
	for (size_t i = 0; i < a->count && i < b->count; i++)
		if (strcmp(a->items[i], b->items[i]))
			return false;
	return a->count == b->count;
}

void cgroups_charges_changed(struct service *service)
{
	service->cgroups.charges++;
	service_resurvey(service);
}

void cgroups_invalidate(struct service *service)
{
	service->cgroups.invalidated_discovery = service->workloads->cgroup_discovery.begun;
	__atomic_store_n(&service->cgroups.needs_recheck, true, __ATOMIC_RELAXED);
}

void cgroups_set(struct service *service, path_list paths, uint64_t discovery)
{
	struct own_cgroups *cgroups = &service->cgroups;
	bool same = path_lists_equal(&paths, &cgroups->paths);

	cgroups->known = true;
	if (discovery > cgroups->invalidated_discovery)
		__atomic_store_n(&cgroups->needs_recheck, false, __ATOMIC_RELAXED);
	path_list_free(&cgroups->paths);
	cgroups->paths = paths;
	if (same)
		return;
	cgroups->generation++;
	cgroups_charges_changed(service);
	cgroups_read_if_due(service);
}

struct cgroup_reading cgroups_read(int sys, const path_list *paths, unsigned generation,
				   const struct topology *topology)
{
	struct cgroup_reading reading = { generation, .whole = true, .at_ns = monotonic_ns() };

	vec_each(path, paths)
		reading.whole &= cgroup_add_usage(&reading.usage, sys, *path, topology);
	return reading;
}

/*
 * The kernel counts every refault, including those of pages that it evicted on its own. So no more
 * are put down to tierd than it has evicted.
 */
static void count_refaults(struct service *service, const struct cgroup_usage *before,
			   const struct cgroup_usage *now)
{
	const struct totals *taken = &service->cgroups.totals;
	struct totals more = {
		.refaulted = MIN(subtract_or_zero(now->swap_refaults, before->swap_refaults),
				 subtract_or_zero(taken->paged_out, taken->refaulted)),
		.reread = MIN(subtract_or_zero(now->cache_refaults, before->cache_refaults),
			      subtract_or_zero(taken->dropped, taken->reread)),
	};

	totals_add(&service->cgroups.totals, &more);
	service_count(service, &more);
}

void cgroups_adopt_reading(struct service *service, const struct cgroup_reading *reading)
{
	struct own_cgroups *cgroups = &service->cgroups;

	if (reading->generation != cgroups->generation)
		return;
	if (!reading->whole)
		service->workloads->cgroup_discovery.wanted = true;
	else if (cgroups_are_measured(cgroups))
		count_refaults(service, &cgroups->reading.usage, &reading->usage);
	cgroups->reading = *reading;
	cgroups->totals_at_reading = service->totals;
	cgroups->peak_cache = MAX(cgroups->peak_cache, reading->usage.cache);
}

static void take_reading(struct job *job)
{
	struct reading_job *read = container_of(job, struct reading_job, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

	read->reading =
		cgroups_read(read->sys, &read->paths, read->reading.generation, &read->topology);
	vec_each(path, &read->paths)
		if (!read->reclaim_refusal && read->reading.whole)
			read->reclaim_refusal = -cgroup_check_reclaim(read->sys, *path);
	read->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

static void finish_reading(struct job *job)
{
	autofree struct reading_job *read = container_of(job, struct reading_job, job);
	struct service *service = read->service;

	service->cgroups.reading_runs = false;
	service->cgroups.reading_cost_ns = read->cost_ns;
	service->cgroups.reclaim_refusal = read->reclaim_refusal;
	if (service->assignment)
		cgroups_adopt_reading(service, &read->reading);
	path_list_free(&read->paths);
	service_put(service);
}

void cgroups_read_if_due(struct service *service)
{
	struct own_cgroups *cgroups = &service->cgroups;
	int64_t rest_ns = MAX(SHORTEST_REST_MS * NS_PER_MS, REST * cgroups->reading_cost_ns);

	/* An order to reclaim ends with a reading of its own. */
	if (!cgroups->paths.count || cgroups->reading_runs || cgroups->reclaiming ||
	    (cgroups_are_measured(cgroups) && monotonic_ns() - cgroups->reading.at_ns < rest_ns))
		return;

	struct reading_job *read = xnew(struct reading_job);

	*read = (struct reading_job){
		.job = { .work = take_reading, .done = finish_reading, .subject = cgroups },
		.service = service_hold(service),
		.sys = service->workloads->host->roots.sys,
		.paths = path_list_copy(&cgroups->paths),
		.topology = service->workloads->host->topology,
		.reading.generation = cgroups->generation
	};
	cgroups->reading_runs = true;
	work_queue_submit(service->queue, &read->job);
}
