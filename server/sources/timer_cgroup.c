#include "server/sources/timer_cgroup.h"

#include <sys/sysinfo.h>

#include "server/sources/operand.h"
#include "server/sources/timer_event.h"
#include "server/workload/membership.h"
#include "server/workload/workloads.h"

enum {
	/* Each has a ring on every CPU. More covers a service that is cut up, with more memory. */
	MAX_CGROUPS = 4,
	BATCH = 256,
};

struct cpu_ring {
	struct perf_ring ring;
	struct watch watch;
	struct cgroup_timer *timer;
};

struct cgroup_timer {
	struct service *service;
	uint64_t period_ns;
	VEC(struct cpu_ring *) rings;

	struct process *stand_in;
	struct operand_finder *finder;
	bool may_replace_stand_in; /* once a round, since the finder starts afresh */
	struct sample batch[BATCH];
	size_t batched;
};

static void hand_over(struct cgroup_timer *timer)
{
	if (timer->batched)
		process_take_samples(timer->stand_in, timer->batch, timer->batched);
	timer->batched = 0;
}

static void dismiss_stand_in(struct cgroup_timer *timer)
{
	operand_finder_free(take_pointer(timer->finder));
	process_put(take_pointer(timer->stand_in));
}

static bool has_code_at(const struct process *process, uint64_t address)
{
	const struct mapping *mapping = mappings_find(&process->mappings, address >> PAGE_SHIFT);

	return mapping && mapping->code;
}

/* The oldest is the likeliest to be the parent, and to stay. */
static void choose_stand_in(struct cgroup_timer *timer, uint64_t code)
{
	struct process *oldest = NULL;

	timer->may_replace_stand_in = false;
	vec_each(member, &timer->service->members)
		if (has_code_at(*member, code) &&
		    (!oldest || (*member)->start_time < oldest->start_time))
			oldest = *member;
	if (!oldest)
		return;
	hand_over(timer);
	dismiss_stand_in(timer);
	timer->stand_in = process_hold(oldest);
	timer->finder = operand_finder_new(oldest->dir);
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
	const uint64_t *registers = timer_event_cgroup_registers(body, size, &pid);

	if (!registers || is_followed(timer, pid))
		return;

	uint64_t code = operand_instruction_address(registers);

	if (timer->may_replace_stand_in && !(timer->stand_in && has_code_at(timer->stand_in, code)))
		choose_stand_in(timer, code);
	if (!timer->stand_in || !has_code_at(timer->stand_in, code))
		return;

	uint64_t address = operand_find(timer->finder, registers, &timer->stand_in->mappings);

	timer->stand_in->children_busy_ns += timer->period_ns;
	if (address)
		timer->batch[timer->batched++] = (struct sample){ address, timer->period_ns };
	if (timer->batched == BATCH)
		hand_over(timer);
}

static void read_ring(struct cpu_ring *cpu)
{
	struct cgroup_timer *timer = cpu->timer;

	if (timer->stand_in && timer->stand_in->space.service != timer->service)
		dismiss_stand_in(timer);
	perf_ring_drain(&cpu->ring, take_sample, timer);
	hand_over(timer);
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

	/* A CPU that is offline refuses, and is left out. */
	for (int number = 0, cpus = get_nprocs_conf(); cgroup >= 0 && number < cpus; number++) {
		autofree struct cpu_ring *cpu = xnew(struct cpu_ring);

		if (timer_event_open_cgroup(&cpu->ring, cgroup, number, timer->period_ns))
			continue;
		cpu->timer = timer;
		cpu->watch.ready = on_ready;
		loop_watch(workloads->loop, cpu->ring.fd, EPOLLIN, &cpu->watch);
		vec_push(&timer->rings, take_pointer(cpu));
	}
}

struct cgroup_timer *cgroup_timer_open(struct service *service, uint64_t period_ns)
{
	autofree struct cgroup_timer *timer = xnew(struct cgroup_timer);

	timer->service = service;
	timer->period_ns = period_ns;
	timer->may_replace_stand_in = true;
	for (size_t i = 0; i < MIN(service->cgroups.paths.count, MAX_CGROUPS); i++)
		open_rings(timer, service->cgroups.paths.items[i]);
	return timer->rings.count ? take_pointer(timer) : NULL;
}

void cgroup_timer_poll(struct cgroup_timer *timer)
{
	vec_each(cpu, &timer->rings)
		read_ring(*cpu);
	timer->may_replace_stand_in = true;
}

void cgroup_timer_close(struct cgroup_timer *timer)
{
	vec_each(cpu, &timer->rings) {
		loop_unwatch(timer->service->workloads->loop, (*cpu)->ring.fd, &(*cpu)->watch);
		perf_ring_close(&(*cpu)->ring);
		free(*cpu);
	}
	vec_free(&timer->rings);
	dismiss_stand_in(timer);
	free(timer);
}
