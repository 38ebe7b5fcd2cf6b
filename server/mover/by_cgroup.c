/*
 * by_cgroup.c - the mover that has the kernel reclaim from a service's own cgroups.
 *
 * It writes to memory.reclaim in small requests. Between them it checks the refaults, the deadline
 * and the cgroup's protection and swap limit, since the kernel would go on regardless.
 */
#include "common/clock.h"
#include "server/mover/compression_meter.h"
#include "server/mover/method.h"
#include "server/mover/migrate.h"
#include "server/workload/workloads.h"

enum {
	/* After this long the rest of a step is planned anew. Shorter heeds pressure sooner. */
	ORDER_MS = 1000,
	/*
	 * Refaults are checked between requests. Smaller requests stop sooner, and cost more reads.
	 */
	REQUEST_PAGES = 2 * CHUNK_PAGES,
	/*
	 * Nice levels above the server's. The kernel reclaims in the caller's context, holding
	 * locks on pages that the service may want. More finishes sooner on a busy host, at the
	 * expense of its other tasks.
	 */
	PRIORITY_BOOST = 7,
};

struct cgroup_job {
	struct move_job base;
	struct topology topology;
	path_list paths;
	bool host_has_swap;
	uint64_t first_turn;

	int64_t deadline_ms;
	struct cgroup_reading before, after;
	bool found_more; /* some cgroup gave all that was asked of it */
	bool cut_short;
	const char *held_by;
	int error;
	struct compression_meter meter;
};

/* The loop may withdraw an order while it runs, by these two flags. */
static bool is_called_off(const struct cgroup_job *job)
{
	const struct service *service = job->base.order.service;

	return __atomic_load_n(&service->cgroups.needs_recheck, __ATOMIC_RELAXED) ||
	       service_is_paused(service);
}

static bool is_refaulting(const struct cgroup_job *job)
{
	uint64_t refaults = 0;

	vec_each(path, &job->paths)
		refaults += cgroup_refaults(job->base.roots.sys, *path);
	return refaults > job->base.order.reclaim.refault_limit;
}

/*
 * An older kernel rejects the swappiness key with EINVAL. Without it the kernel takes what it
 * likes, so the request is repeated only if that cannot swap against the order or the limit.
 */
static int request(struct cgroup_job *job, const char *path, uint64_t pages,
		   const struct cgroup_allowance *allowance)
{
	const struct order *order = &job->base.order;
	bool may_swap = order->may_swap && allowance->swap_room >= 2 * CHUNK_PAGES;
	int sys = job->base.roots.sys;
	int error = cgroup_reclaim(sys, path, pages, may_swap ? order->reclaim.swappiness : 0);

	if (order->may_swap && !may_swap)
		job->held_by = allowance->swap_limit;
	if (error != -EINVAL)
		return error;
	if (may_swap || !job->host_has_swap ||
	    (allowance->swap_limit_is_enforced && (order->may_swap || !allowance->swap_room)))
		return cgroup_reclaim(sys, path, pages, SWAPPINESS_DEFAULT);
	return -EOPNOTSUPP;
}

static int request_metered(struct cgroup_job *job, const char *path, uint64_t pages,
			   const struct cgroup_allowance *allowance)
{
	int sys = job->base.roots.sys;

	compression_meter_begin(&job->meter, job->base.roots, pages);

	bool measures = compression_meter_is_on(&job->meter);
	uint64_t before = measures ? cgroup_swapped_pages(sys, path) : 0;
	int error = request(job, path, pages, allowance);
	uint64_t after = measures ? cgroup_swapped_pages(sys, path) : 0;

	compression_meter_end(&job->meter, job->base.roots, subtract_or_zero(after, before));
	return error;
}

/* The kernel may take half as much again as it is asked for, or a whole huge page more. */
static uint64_t within_allowance(struct cgroup_job *job, uint64_t pages,
				 const struct cgroup_allowance *allowance)
{
	uint64_t safe = subtract_or_zero(allowance->unprotected, CHUNK_PAGES) / 2;

	if (safe < MIN(pages, CHUNK_PAGES / 8)) {
		job->held_by = allowance->protection;
		return 0;
	}
	if (allowance->swap_room >= 2 * CHUNK_PAGES)
		pages = MIN(pages, (allowance->swap_room - CHUNK_PAGES) / 2);
	return MIN(pages, safe);
}

static void reclaim_from(struct cgroup_job *job, const char *path, uint64_t pages)
{
	while (pages) {
		bool late = monotonic_ms() > job->deadline_ms;

		job->base.late_pages += late ? pages : 0;
		job->cut_short = job->cut_short || late || move_must_yield(&job->base) ||
				 is_called_off(job) || is_refaulting(job);
		if (job->cut_short)
			return;

		struct cgroup_allowance allowance = cgroup_allowance(job->base.roots.sys, path);
		uint64_t asked = within_allowance(job, MIN(pages, REQUEST_PAGES), &allowance);
		int error = asked ? request_metered(job, path, asked, &allowance) : -EAGAIN;

		if (error && error != -EAGAIN && error != -ENOENT)
			job->error = -error;
		if (error)
			return;
		job->found_more = true;
		pages -= asked;
	}
}

static uint64_t reclaimable_in(const struct cgroup_usage *usage, const struct reclaim_order *order)
{
	return usage->cache + (order->swappiness ? usage->swappable : 0);
}

/* Urgent orders follow each other faster than the planner's view of swap is refreshed. */
static void keep_to_swap_room(struct order *order, struct roots roots)
{
	struct swap_state swap;

	swap_read(&swap, roots);
	order->reclaim.pages = MIN(order->reclaim.pages, swap_room_bytes(&swap) / PAGE_BYTES / 2);
}

static void work(struct move_job *base)
{
	struct cgroup_job *job = container_of(base, struct cgroup_job, base);
	const struct reclaim_order *order = &base->order.reclaim;
	int sys = base->roots.sys;

	job->deadline_ms = monotonic_ms() + ORDER_MS;
	if (base->order.urgent && base->order.may_swap)
		keep_to_swap_room(&base->order, base->roots);
	job->before = cgroups_read(sys, &job->paths, job->before.generation, &job->topology);

	double all = reclaimable_in(&job->before.usage, order) + 1;

	/* The kernel chooses the pages, and those on a slow node are the coldest. */
	bool swaps_slow_pages = job->before.usage.pages[PLACE_SLOW] > order->pages / 2;

	if (swaps_slow_pages)
		compress_onto_node(topology_roomiest(&job->topology, PLACE_SLOW));
	/*
	 * Each cgroup gives in proportion to its size. The first one rotates, as time may run out.
	 */
	for (size_t turn = 0; turn < job->paths.count; turn++) {
		const char *path = job->paths.items[(job->first_turn + turn) % job->paths.count];
		struct cgroup_usage usage = { 0 };

		if (job->paths.count == 1)
			reclaim_from(job, path, order->pages);
		else if (cgroup_add_usage(&usage, sys, path, &job->topology))
			reclaim_from(job, path,
				     order->pages * (reclaimable_in(&usage, order) / all));
	}
	if (swaps_slow_pages)
		compress_onto_node(-1);
	job->after = cgroups_read(sys, &job->paths, job->before.generation, &job->topology);
}

static void prepare(struct move_job *base, const struct host *host)
{
	struct cgroup_job *job = container_of(base, struct cgroup_job, base);
	struct service *service = service_hold(base->order.service);

	service->cgroups.reclaiming = true;
	job->topology = host->topology;
	job->paths = path_list_copy(&service->cgroups.paths);
	job->before.generation = service->cgroups.generation;
	job->first_turn = base->mover->plan;
	job->meter = compression_meter_for(&host->swap, &base->order);
	job->host_has_swap = host->swap.total_bytes;
}

/* Only the change in the cgroups' own figures says what became of the pages. */
static struct totals confirmed_moves(const struct cgroup_job *job)
{
	const struct cgroup_usage *before = &job->before.usage, *after = &job->after.usage;

	if (!job->before.whole || !job->after.whole)
		return (struct totals){ 0 };
	return (struct totals){
		.paged_out = subtract_or_zero(after->pages[PLACE_SWAP] + before->swap_cache,
					      before->pages[PLACE_SWAP] + after->swap_cache),
		.dropped = subtract_or_zero(before->cache, after->cache),
		.demoted = subtract_or_zero(after->pages[PLACE_SLOW], before->pages[PLACE_SLOW]),
	};
}

static void finish(struct move_job *base)
{
	struct cgroup_job *job = container_of(base, struct cgroup_job, base);
	struct service *service = base->order.service;
	struct own_cgroups *cgroups = &service->cgroups;
	struct totals moved = confirmed_moves(job);

	cgroups->reclaiming = false;
	if (service->assignment) {
		cgroups->exhausted = !job->found_more && !job->cut_short;
		cgroups->moves.error = job->error;
		if (!job->cut_short || job->held_by)
			cgroups->moves.held_by = job->held_by;
		compression_meter_record(&job->meter, service, &cgroups->moves);
		last_move_add(&cgroups->moves.page_out, moved.paged_out);
		last_move_add(&cgroups->moves.drop, moved.dropped);
		last_move_add(&cgroups->moves.demotion, moved.demoted);
		totals_add(&cgroups->totals, &moved);
		service_count(service, &moved);
		cgroups_adopt_reading(service, &job->after);
		usage_recount_pages(service);
		if (moved.paged_out || moved.dropped || moved.demoted)
			service_resurvey(service);
	}
	path_list_free(&job->paths);
	service_put(service);
}

const struct move_method move_by_cgroup = {
	.job_size = sizeof(struct cgroup_job),
	.boost = PRIORITY_BOOST,
	.prepare = prepare,
	.work = work,
	.finish = finish,
};
