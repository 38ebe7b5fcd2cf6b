#include "server/workload/workloads.h"

#include <assert.h>

#include "common/clock.h"
#include "server/workload/membership.h"

/* How long to wait for a job at exit. Longer delays a restart; shorter abandons slow moves. */
enum {
	STOP_TIMEOUT_MS = 10000
};

void workloads_start(struct workloads *workloads)
{
	pool_start(&workloads->pool, workloads->loop);
	workloads->host_queue = work_queue_open(&workloads->pool);
	workloads->discovery.queue = work_queue_open(&workloads->pool);
	workloads->start_time = clock_ns(CLOCK_BOOTTIME) / (NS_PER_SECOND / sysconf(_SC_CLK_TCK));
	workloads->last_restored_id = UINT64_MAX;
}

bool workloads_stop(struct workloads *workloads)
{
	workloads->stopping = true;
	membership_stop(workloads);
	lineage_watch(workloads, false);
	return pool_stop(&workloads->pool, STOP_TIMEOUT_MS);
}

void workloads_free(struct workloads *workloads)
{
	work_queue_close(workloads->host_queue);
	work_queue_close(workloads->discovery.queue);
	vec_free(&workloads->processes);
	vec_free(&workloads->services);
	vec_free(&workloads->observers);
	vec_free(&workloads->pod_requests);
	vec_free(&workloads->pauses);
	vec_free(&workloads->unreleased);
	vec_free(&workloads->cgroup_discovery.charges);
	vec_free(&workloads->cgroup_discovery.guarded);
	segments_free(&workloads->segments);
	assignments_free(&workloads->assignments);
	classes_free(&workloads->classes);
}

void workloads_observe(struct workloads *workloads, struct observer *observer)
{
	assert(workloads->observers.count < MAX_OBSERVERS);
	observer->slot = workloads->observers.count;
	vec_push(&workloads->observers, observer);
}

struct service *workloads_service_from(const struct workloads *workloads, uint64_t id)
{
	size_t position = vec_position(service, &workloads->services, (*service)->id < id);

	return position < workloads->services.count ? workloads->services.items[position] : NULL;
}

bool workloads_can_move(const struct workloads *workloads)
{
	const struct host *host = workloads->host;

	return host_has_slow_tier(host) || host_has_swap(host) ||
	       (host->has_memory_cgroups && workloads->classes.any_drops_cache);
}

void workloads_resurvey(struct workloads *workloads)
{
	vec_each(service, &workloads->services)
		service_resurvey(*service);
}
