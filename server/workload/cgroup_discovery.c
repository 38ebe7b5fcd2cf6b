#include "server/workload/cgroup_discovery.h"

#include "common/clock.h"
#include "server/workload/workloads.h"

enum {
	/*
	 * A walk comes at most this often, and rests this many times as long as it took: long in
	 * the steady state, and less after a change. Sooner notices a foreign process in a
	 * service's cgroup earlier, for more CPU time on a host with many cgroups.
	 */
	ROUTINE_S = 2,
	REST_WHEN_STEADY = 200,
	REST_WHEN_WANTED = 20,
};

struct discovery_job {
	struct job job;
	struct workloads *workloads;
	bool has_cgroups;
	uint64_t last_service_id; /* later ones are not in this walk */
	struct ownership_walk walk;
	int64_t cost_ns;
};

static void walk(struct job *job)
{
	struct discovery_job *discovery = container_of(job, struct discovery_job, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

	if (discovery->has_cgroups)
		ownership_walk(&discovery->walk);
	discovery->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

static void resurvey_owner(const struct workloads *workloads, uint64_t id)
{
	struct service *service = workloads_service_from(workloads, id);

	if (service && service->id == id)
		cgroups_charges_changed(service);
}

/*
 * A cgroup that changes owner changes how its pages are counted, so its new owner is surveyed
 * again.
 */
static void adopt_charges(struct workloads *workloads, charge_list *charges)
{
	struct cgroup_discovery *discovery = &workloads->cgroup_discovery;
	struct cgroup_discovery before = *discovery;

	discovery->charges = *charges;
	vec_each(charge, &discovery->charges)
		if (cgroup_discovery_owner(&before, charge->inode) != charge->service_id)
			resurvey_owner(workloads, charge->service_id);
	*charges = before.charges;
}

static void hand_out(struct discovery_job *discovery)
{
	const struct ownership_walk *walk = &discovery->walk;
	struct cgroup_discovery *status = &discovery->workloads->cgroup_discovery;
	charge_list guarded_before = status->guarded;
	size_t next = 0;

	status->guarded = discovery->walk.guarded;
	discovery->walk.guarded = guarded_before;
	adopt_charges(discovery->workloads, &discovery->walk.charges);
	vec_each(service, &discovery->workloads->services) {
		path_list paths = { 0 };

		if ((*service)->id > discovery->last_service_id)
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
	autofree struct discovery_job *discovery = container_of(job, struct discovery_job, job);
	struct cgroup_discovery *status = &discovery->workloads->cgroup_discovery;

	status->running = false;
	status->finished_ns = monotonic_ns();
	status->cost_ns = discovery->cost_ns;
	hand_out(discovery);
	ownership_walk_free(&discovery->walk);
}

static void start(struct workloads *workloads)
{
	struct discovery_job *discovery = xnew(struct discovery_job);

	*discovery = (struct discovery_job){
		.job = { .work = walk, .done = finish },
		.workloads = workloads,
		.has_cgroups = workloads->host->has_memory_cgroups,
		.last_service_id = workloads->last_service_id,
		.walk = { .sys = workloads->host->roots.sys, .ours = getpid() },
	};
	vec_each(process, &workloads->processes)
		vec_push(&discovery->walk.members,
			 (struct cgroup_member){ (*process)->pid, (*process)->space.service->id });
	vec_each(service, &workloads->services)
		if (rule_of((*service)->assignment)->selector.kind >= SELECT_POD)
			vec_push(&discovery->walk.claims,
				 (struct cgroup_claim){ *(*service)->assignment, (*service)->id });
	workloads->cgroup_discovery.running = true;
	workloads->cgroup_discovery.begun++;
	workloads->cgroup_discovery.wanted = false;
	work_queue_submit(workloads->host_queue, &discovery->job);
}

void cgroup_discovery_if_due(struct workloads *workloads)
{
	const struct cgroup_discovery *discovery = &workloads->cgroup_discovery;
	int64_t rest_ns = MAX(ROUTINE_S * NS_PER_SECOND, REST_WHEN_STEADY * discovery->cost_ns);

	if (discovery->wanted)
		rest_ns = REST_WHEN_WANTED * discovery->cost_ns;

	if (!discovery->running && workloads->services.count &&
	    (discovery->wanted || discovery->charges.count ||
	     workloads->host->has_memory_cgroups) &&
	    monotonic_ns() - discovery->finished_ns >= rest_ns)
		start(workloads);
}

uint64_t cgroup_discovery_owner(const struct cgroup_discovery *discovery, uint64_t inode)
{
	size_t position = vec_position(charge, &discovery->charges, charge->inode < inode);

	if (position == discovery->charges.count ||
	    discovery->charges.items[position].inode != inode)
		return 0;
	return discovery->charges.items[position].service_id;
}

bool cgroup_discovery_guards(const struct cgroup_discovery *discovery, uint64_t inode,
			     uint64_t service_id)
{
	const charge_list *guarded = &discovery->guarded;
	size_t first = vec_position(entry, guarded, entry->inode < inode), at = first;

	for (; at < guarded->count && guarded->items[at].inode == inode; at++)
		if (guarded->items[at].service_id == service_id)
			return false;
	return at > first;
}
