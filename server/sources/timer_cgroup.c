#include "server/sources/timer_cgroup.h"

#include <sys/sysinfo.h>

#include "server/sources/resolver.h"
#include "server/sources/timer_event.h"
#include "server/workload/membership.h"
#include "server/workload/workloads.h"

enum {
	/*
	 * Each cgroup takes a ring on every CPU. More covers a service that is spread over more
	 * cgroups, with more locked memory.
	 */
	MAX_CGROUPS = 4,
};

struct cpu_ring {
	struct perf_ring ring;
	struct watch watch;
	struct cgroup_timer *timer;
};

struct cgroup_timer {
	struct service *service;
	uint64_t period_ns, cost_ns; /* of an interrupt */
	VEC(struct cpu_ring *) rings;
	struct charge charge;

	struct process *proxy;
	struct resolver *resolver;
	bool may_replace_proxy; /* only once a round, since a new resolver starts cold */
};

static void release_proxy(struct cgroup_timer *timer)
{
	resolver_close(take_pointer(timer->resolver));
	process_put(take_pointer(timer->proxy));
}

static bool has_code_at(const struct process *process, uint64_t address)
{
	const struct mapping *mapping =
		mappings_find(process_mappings(process), address >> PAGE_SHIFT);

	return mapping && mapping->code;
}

/* The oldest member is the most likely to be the parent, and to stay. */
static void choose_proxy(struct cgroup_timer *timer, uint64_t code)
{
	struct process *oldest = NULL;

	timer->may_replace_proxy = false;
	vec_each(member, &timer->service->members)
		if (has_code_at(*member, code) &&
		    (!oldest || (*member)->start_time < oldest->start_time))
			oldest = *member;
	if (!oldest)
		return;
	release_proxy(timer);
	timer->proxy = process_hold(oldest);
	timer->resolver = resolver_open(oldest);
}

static bool is_followed(const struct cgroup_timer *timer, pid_t pid)
{
	const struct process *process = membership_find(timer->service->workloads, pid);

	return process && process->space.sampler && process->space.survey.complete;
}

static void take_sample(const void *body, size_t size, void *context)
{
	struct cgroup_timer *timer = context;
	pid_t pid;
	const struct interrupt *interrupt = timer_event_cgroup_interrupt(body, size, &pid);

	timer->service->cost.sampling_ns.round += timer->cost_ns;
	if (!interrupt || is_followed(timer, pid))
		return;

	uint64_t code = interrupt->registers[IP];

	if (timer->may_replace_proxy && !(timer->proxy && has_code_at(timer->proxy, code)))
		choose_proxy(timer, code);
	if (!timer->proxy || !has_code_at(timer->proxy, code))
		return;
	timer->proxy->children_busy_ns += timer->period_ns;
	resolver_add(timer->resolver, interrupt, timer->period_ns, false);
}

static void read_ring(struct cpu_ring *cpu)
{
	struct cgroup_timer *timer = cpu->timer;

	if (timer->proxy && timer->proxy->space.service != timer->service)
		release_proxy(timer);
	perf_ring_drain(&cpu->ring, take_sample, timer);
	if (timer->resolver)
		resolver_flush(timer->resolver);
}

static void on_ready(struct watch *watch, uint32_t events)
{
	struct cpu_ring *cpu = container_of(watch, struct cpu_ring, watch);

	read_ring(cpu);
	if (events & (EPOLLHUP | EPOLLERR))
		loop_unwatch(cpu->timer->service->workloads->loop, cpu->ring.fd, watch);
}

static void open_rings(struct cgroup_timer *timer, const char *path)
{
	const struct workloads *workloads = timer->service->workloads;
	autoclose int cgroup = open_directory(workloads->host->roots.sys, CGROUP_ROOT "%s", path);
	int cpus = get_nprocs_conf();

	if (cgroup < 0 ||
	    quota_room(&workloads->quotas->rings, timer->service->uid) < (uint64_t)cpus)
		return;
	/* A CPU that is offline refuses, and is left out. */
	for (int number = 0; number < cpus; number++) {
		autofree struct cpu_ring *cpu = xnew(struct cpu_ring);

		if (timer_event_open_cgroup(&cpu->ring, cgroup, number, timer->period_ns))
			continue;
		cpu->timer = timer;
		cpu->watch.ready = on_ready;
		loop_watch(workloads->loop, cpu->ring.fd, EPOLLIN, &cpu->watch);
		vec_push(&timer->rings, take_pointer(cpu));
	}
	charge_set(&timer->charge, &workloads->quotas->rings, timer->service->uid,
		   timer->rings.count);
}

struct cgroup_timer *cgroup_timer_open(struct service *service, uint64_t period_ns,
				       uint64_t cost_ns)
{
	autofree struct cgroup_timer *timer = xnew(struct cgroup_timer);

	timer->service = service;
	timer->period_ns = period_ns;
	timer->cost_ns = cost_ns;
	timer->may_replace_proxy = true;
	for (size_t i = 0; i < MIN(service->cgroups.paths.count, MAX_CGROUPS); i++)
		open_rings(timer, service->cgroups.paths.items[i]);
	return timer->rings.count ? take_pointer(timer) : NULL;
}

void cgroup_timer_poll(struct cgroup_timer *timer)
{
	vec_each(cpu, &timer->rings)
		read_ring(*cpu);
	timer->may_replace_proxy = true;
}

void cgroup_timer_close(struct cgroup_timer *timer)
{
	vec_each(cpu, &timer->rings) {
		loop_unwatch(timer->service->workloads->loop, (*cpu)->ring.fd, &(*cpu)->watch);
		perf_ring_close(&(*cpu)->ring);
		free(*cpu);
	}
	vec_free(&timer->rings);
	charge_set(&timer->charge, &timer->service->workloads->quotas->rings, 0, 0);
	release_proxy(timer);
	free(timer);
}
