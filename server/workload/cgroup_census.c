#include "server/workload/cgroup_census.h"

#include "common/clock.h"
#include "server/workload/workloads.h"

enum {
	/*
	 * A walk comes this often, and rests this many times as long as it took. Sooner notices a
	 * stranger in a service's cgroup earlier, for more CPU time on a host with many cgroups.
	 */
	ROUTINE_S = 2,
	REST_WHEN_STEADY = 200,
	REST_WHEN_WANTED = 20,
};

struct census_job {
	struct job job;
	struct workloads *workloads;
	bool has_cgroups;
	uint64_t last_service_id; /* later ones are not in this walk */
	struct ownership_walk walk;
	int64_t cost_ns;
};

static void walk(struct job *job)
{
	struct census_job *census = container_of(job, struct census_job, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

	if (census->has_cgroups)
		ownership_walk(&census->walk);
	census->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

static void resurvey_owner(const struct workloads *workloads, uint64_t id)
{
	struct service *service = workloads_service_from(workloads, id);

	if (service && service->id == id)
		cgroups_charges_changed(service);
}

/* Pages that were counted by address are now in a cgroup's figures, or the other way round. */
static void adopt_charges(struct workloads *workloads, charge_list *charges)
{
	struct cgroup_census *census = &workloads->cgroup_census;
	struct cgroup_census before = *census;

	census->charges = *charges;
	vec_each(charge, &census->charges)
		if (cgroup_census_owner(&before, charge->inode) != charge->service_id)
			resurvey_owner(workloads, charge->service_id);
	*charges = before.charges;
}

static void hand_out(struct census_job *census)
{
	const struct ownership_walk *walk = &census->walk;
	struct cgroup_census *status = &census->workloads->cgroup_census;
	charge_list guarded_before = status->guarded;
	size_t next = 0;

	status->guarded = census->walk.guarded;
	census->walk.guarded = guarded_before;
	adopt_charges(census->workloads, &census->walk.charges);
	vec_each(service, &census->workloads->services) {
		path_list paths = { 0 };

		if ((*service)->id > census->last_service_id)
			break;
		for (; next < walk->subtrees.count &&
		       walk->subtrees.items[next].service_id <= (*service)->id;
		     next++)
			if (walk->subtrees.items[next].service_id == (*service)->id)
				vec_push(&paths, xstrdup(walk->subtrees.items[next].path));
		cgroups_set(*service, paths, status->begun);
	}
}

static void finish(struct job *job)
{
	autofree struct census_job *census = container_of(job, struct census_job, job);
	struct cgroup_census *status = &census->workloads->cgroup_census;

	status->running = false;
	status->finished_ns = monotonic_ns();
	status->cost_ns = census->cost_ns;
	hand_out(census);
	ownership_walk_free(&census->walk);
}

static void start(struct workloads *workloads)
{
	struct census_job *census = xnew(struct census_job);

	*census = (struct census_job){
		.job = { .work = walk, .done = finish },
		.workloads = workloads,
		.has_cgroups = workloads->host->has_memory_cgroups,
		.last_service_id = workloads->last_service_id,
		.walk = { .sys = workloads->host->roots.sys, .ours = getpid() },
	};
	vec_each(process, &workloads->processes)
		vec_push(&census->walk.members,
			 (struct cgroup_member){ (*process)->pid, (*process)->space.service->id });
	vec_each(service, &workloads->services)
		if (rule_of((*service)->assignment)->selector.kind >= SELECT_POD)
			vec_push(&census->walk.claims,
				 (struct cgroup_claim){ *(*service)->assignment, (*service)->id });
	workloads->cgroup_census.running = true;
	workloads->cgroup_census.begun++;
	workloads->cgroup_census.wanted = false;
	work_queue_submit(workloads->host_queue, &census->job);
}

void cgroup_census_if_due(struct workloads *workloads)
{
	const struct cgroup_census *census = &workloads->cgroup_census;
	int64_t rest_ns =
		census->wanted ? REST_WHEN_WANTED * census->cost_ns
			       : MAX(ROUTINE_S * NS_PER_SECOND, REST_WHEN_STEADY * census->cost_ns);

	if (!census->running && workloads->services.count &&
	    (census->wanted || census->charges.count || workloads->host->has_memory_cgroups) &&
	    monotonic_ns() - census->finished_ns >= rest_ns)
		start(workloads);
}

uint64_t cgroup_census_owner(const struct cgroup_census *census, uint64_t inode)
{
	size_t position = vec_position(charge, &census->charges, charge->inode < inode);

	if (position == census->charges.count || census->charges.items[position].inode != inode)
		return 0;
	return census->charges.items[position].service_id;
}

bool cgroup_census_guards(const struct cgroup_census *census, uint64_t inode, uint64_t service_id)
{
	const charge_list *guarded = &census->guarded;
	size_t first = vec_position(entry, guarded, entry->inode < inode), at = first;

	for (; at < guarded->count && guarded->items[at].inode == inode; at++)
		if (guarded->items[at].service_id == service_id)
			return false;
	return at > first;
}
