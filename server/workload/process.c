#include "server/workload/process.h"

#include "common/clock.h"
#include "common/text.h"
#include "server/host/identity.h"
#include "server/host/pidfd.h"
#include "server/workload/workloads.h"

/*
 * Where heat is only displayed, a process is sampled if its service has at most FEW_PROCESSES, if
 * it takes this share of the service's CPU time, or if it was asked about within INSPECTION_S.
 * Sampling more of them shows more, and slows the service.
 */
#define BUSY_SHARE 0.2
/* Such sampling stops above this saturation of the CPUs (cpu_load.h). Higher goes on for longer. */
#define SATURATED 0.8
enum {
	FEW_PROCESSES = 2,
	INSPECTION_S = 3600
};

int process_open(struct workloads *workloads, pid_t pid, struct process **out)
{
	autoclose int pidfd = sys_pidfd_open(pid);
	int refusal = pidfd < 0 ? errno : 0;
	autoclose int dir = open_directory(workloads->host->roots.proc, "%d", pid);
	struct identity identity;
	clockid_t cpu_clock;

	if (refusal == EINVAL || refusal == ENOENT)
		return dir < 0 ? -ESRCH : -EISDIR;
	if (refusal)
		return -refusal;
	if (dir < 0)
		return dir == -ENOENT ? -ESRCH : dir;

	int error = identity_read(&identity, workloads->host->roots.proc, pid);

	if (error)
		return error;
	/* If the pidfd is alive after the directory was opened, both stand for the same process. */
	if (clock_getcpuclockid(pid, &cpu_clock) || !pidfd_is_alive(pidfd))
		return -ESRCH;
	if (identity.kernel_thread)
		return -EINVAL;

	struct process *process = *out = xnew(struct process);

	process->workloads = workloads;
	process->pid = pid;
	process->start_time = identity.start_time;
	process->pid_namespace = identity.pid_namespace;
	process->pidfd = take_fd(pidfd);
	process->dir = take_fd(dir);
	process->references = 1;
	process->cpu_clock = cpu_clock;
	process->cpu_ns = clock_ns(cpu_clock);
	space_init(&process->space, process);
	process->layout = layout_new(&(mapping_list){ 0 });
	process_read_status(process);
	return 0;
}

struct process *process_hold(struct process *process)
{
	process->references++;
	return process;
}

void process_put(struct process *process)
{
	if (!process || --process->references)
		return;
	charge_set(&process->descriptors, &process->workloads->quotas->descriptors, 0, 0);
	charge_set(&process->space.heap, &process->workloads->quotas->heap, 0, 0);
	space_destroy(&process->space);
	layout_put(process->layout);
	vec_free(&process->survey.restrictions.list);
	vec_free(&process->survey.backings.mounts);
	close_fd(&process->pidfd);
	close_fd(&process->dir);
	free(process);
}

void process_take_samples(struct process *process, const struct sample *samples, size_t count)
{
	if (!count)
		return;
	space_take_samples(&process->space, samples, count);
	sharing_take_samples(process, samples, count);
	NOTIFY(process->workloads, samples_taken, process, samples, count);
}

struct process *process_inspect(struct process *process)
{
	process->inspected_ms = monotonic_ms();
	NOTIFY(process->workloads, process_settled, process);
	return process;
}

/* An open sampling event slows every context switch, so processes that need none get none. */
bool process_needs_samples(const struct process *process)
{
	const struct space *space = &process->space;
	const struct service *service = space->service;
	/* Once it is sampled half of this share will do, so that the choice does not flap. */
	double share = space->sampler ? BUSY_SHARE / 2 : BUSY_SHARE;
	bool can_move = service_may_demote(service) || service_may_swap(service) ||
			service_may_drop_cache(service);

	if (can_move && service_moves_by_heat(service))
		return true;
	if (process->inspected_ms && monotonic_ms() - process->inspected_ms < INSPECTION_S * 1000)
		return true;
	/* Neither a budget nor a busy host's CPU time is spent on heat that is only displayed. */
	if (service->limits.has_max_slowdown ||
	    process->workloads->host->cpu_load.saturation >
		    (space->sampler ? SATURATED : SATURATED / 2))
		return false;
	return service->members.count <= FEW_PROCESSES ||
	       space->map->busy_rate > share * service->busy_rate;
}

/*
 * A process that was moved into its cgroup leaves its memory charged to the old one. So reclaim by
 * cgroup is relied on only if most of its pages are charged here, or if that is not yet known.
 */
bool process_swaps_by_cgroup(const struct process *process)
{
	const struct space *space = &process->space;
	const uint64_t *inside = space->map->owned[CHUNK_IN_OWN_CGROUP],
		       *outside = space->map->owned[0];

	if (!service_swaps_by_cgroup(space->service))
		return false;
	return space->survey.charges != space->service->cgroups.charges ||
	       outside[PLACE_FAST] <= (inside[PLACE_FAST] + inside[PLACE_SWAP]) / 4;
}

struct live_thread process_reach(const struct process *process)
{
	return live_thread_open(process->workloads->host->roots.proc, process->dir, process->pid);
}

void process_read_status(struct process *process)
{
	autofree char *status =
		proc_read_status(process->workloads->host->roots.proc, process->dir, process->pid);
	char name[COMM_SIZE];

	if (!status)
		return;
	status_name(status, name);
	/* Another thread's name is not the process's. */
	if (field_number(status, "Pid:") == (uint64_t)process->pid || !*process->comm)
		text_escape(name, process->comm, sizeof(process->comm));
	process->uid = status_owner(status);
	process->real_uid = status_ids(status, "Uid:").real;
	process->resident_pages = field_number(status, "VmRSS:") * KIB / PAGE_BYTES;
	process->parent_pid = field_number(status, "PPid:");
	process->threads = field_number(status, "Threads:");
	process_account(process);
}

void process_account(struct process *process)
{
	struct quotas *quotas = process->workloads->quotas;

	/* A job that is stuck keeps them open after it has been released. */
	if (process->assignment || process->descriptors.amount)
		charge_set(&process->descriptors, &quotas->descriptors, process->real_uid,
			   PROCESS_DESCRIPTORS);
}

void process_account_for_stuck_job(struct process *process)
{
	if (process->descriptors.amount)
		charge_set(&process->descriptors, &process->workloads->quotas->descriptors,
			   process->real_uid, PROCESS_DESCRIPTORS + JOB_DESCRIPTORS);
}

void process_set_mappings(struct process *process, mapping_list *mappings)
{
	size_t most = process_mappings(process)->count +
		      space_heap_room(&process->space) / sizeof(*mappings->items);

	if (mappings->count > most) {
		mappings->count = most;
		space_note_heap_refusal(&process->space);
	}
	layout_put(process->layout);
	process->layout = layout_new(mappings);
}

bool process_is_stuck(const struct process *process)
{
	return pool_is_stuck_on(&process->workloads->pool, &process->space);
}

int64_t process_user_ns(const struct process *process)
{
	/* The low bits of a process's clock say which of its times it reads. */
	enum {
		KIND_MASK = 3,
		USER_TIME = 1
	};

	return clock_ns((process->cpu_clock & ~KIND_MASK) | USER_TIME);
}

void process_read_clock(struct process *process)
{
	int64_t cpu_ns = MAX(clock_ns(process->cpu_clock), process->cpu_ns);

	process->busy_ns = cpu_ns - process->cpu_ns;
	process->cpu_ns = cpu_ns;
}

void process_advance(struct process *process, double seconds)
{
	process->sampled_busy_ns = process->busy_ns + process->children_busy_ns;
	process->children_busy_ns = 0;
	audit_note_time(&process->space.service->cost.audit,
			(struct time_account){ .busy_ns = process->sampled_busy_ns });
	space_advance(&process->space, seconds, process->sampled_busy_ns / 1e9);
}
