#include "server/workload/process.h"

#include <sys/pidfd.h>

#include "common/clock.h"
#include "common/text.h"
#include "server/daemon.h"
#include "server/module.h"

int process_open(struct daemon *daemon, pid_t pid, struct process **out)
{
	autoclose int pidfd = pidfd_open(pid, 0);
	int refusal = pidfd < 0 ? errno : 0;
	autoclose int dir = open_directory(daemon->roots.proc, "%d", pid);
	struct proc_stat stat;
	clockid_t cpu_clock;

	if (refusal == EINVAL || refusal == ENOENT)
		return dir < 0 ? -ESRCH : -EISDIR;
	if (refusal)
		return -refusal;
	if (dir < 0)
		return dir == -ENOENT ? -ESRCH : dir;
	/* Alive after the directory was opened: both stand for the same process. */
	if (proc_read_stat(&stat, dir) || stat.dead || clock_getcpuclockid(pid, &cpu_clock) ||
	    !pidfd_is_alive(pidfd))
		return -ESRCH;
	if (stat.kernel_thread)
		return -EINVAL;

	struct process *process = *out = xnew(struct process);

	process->daemon = daemon;
	process->pid = pid;
	process->start_time = stat.start_time;
	process->pid_namespace = proc_foreign_namespace(daemon->roots.proc, dir);
	process->uid = proc_owner(dir);
	process->pidfd = take_fd(pidfd);
	process->dir = take_fd(dir);
	process->references = 1;
	process->cpu_clock = cpu_clock;
	process->cpu_ns = clock_ns(cpu_clock);
	process->map = heatmap_new();
	process->curve_is_stale = process->survey.wanted = true;
	process_rename(process, stat.comm);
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
	policy_stop(&process->policy);
	heatmap_free(process->map);
	vec_free(&process->mappings);
	vec_free(&process->survey.restrictions.list);
	close_fd(&process->pidfd);
	close_fd(&process->dir);
	free(process);
}

void process_rename(struct process *process, const char *raw_comm)
{
	text_escape(raw_comm, process->comm, sizeof(process->comm));
}

void process_take_samples(struct process *process, const struct sample *samples, size_t count)
{
	if (!count)
		return;
	heatmap_add_samples(process->map, samples, count);
	if (process->limits.has_max_slowdown)
		audit_observe(&process->audit, process->map, &process->daemon->topology.costs,
			      samples, count);
	if (process->policy.policy->observe)
		process->policy.policy->observe(process->policy.state, process->map, samples,
						count);
	MODULES_CALL(on_samples, process, samples, count);
}

void process_advance(struct process *process, double seconds)
{
	int64_t cpu_ns = MAX(clock_ns(process->cpu_clock), process->cpu_ns);

	process->busy_ns = cpu_ns - process->cpu_ns;
	process->cpu_ns = cpu_ns;
	sources_poll(process);
	heatmap_advance(process->map, seconds, process->busy_ns / 1e9);
	/* The curve of a process that has long been asleep no longer changes. */
	if (process->map->stall_rate > 1 ||
	    process->map->observed_s < 2 * process->map->min_half_life_s)
		process->curve_is_stale = true;
	if (process->limits.has_max_slowdown)
		audit_advance(&process->audit, process_curve(process), seconds);
	else
		process->audit = (struct audit){ 0 };
}

double process_slowdown(struct process *process)
{
	return curve_slowdown(process_curve(process)) * audit_correction(&process->audit);
}

const struct curve *process_curve(struct process *process)
{
	if (process->curve_is_stale)
		curve_build(&process->curve, process->map, &process->daemon->topology.costs);
	process->curve_is_stale = false;
	return &process->curve;
}
