#include "server/workload/process.h"

#include <sys/pidfd.h>

#include "common/clock.h"
#include "common/text.h"
#include "server/workload/workloads.h"

int process_open(struct workloads *workloads, pid_t pid, struct process **out)
{
	autoclose int pidfd = pidfd_open(pid, 0);
	int refusal = pidfd < 0 ? errno : 0;
	autoclose int dir = open_directory(workloads->host->roots.proc, "%d", pid);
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

	process->workloads = workloads;
	process->pid = pid;
	process->start_time = stat.start_time;
	process->pid_namespace = proc_foreign_namespace(workloads->host->roots.proc, dir);
	process->uid = proc_owner(dir);
	process->pidfd = take_fd(pidfd);
	process->dir = take_fd(dir);
	process->references = 1;
	process->cpu_clock = cpu_clock;
	process->cpu_ns = clock_ns(cpu_clock);
	space_init(&process->space, process);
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
	space_destroy(&process->space);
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
	space_take_samples(&process->space, samples, count);
	NOTIFY(process->workloads, samples_taken, process, samples, count);
}

void process_read_clock(struct process *process)
{
	int64_t cpu_ns = MAX(clock_ns(process->cpu_clock), process->cpu_ns);

	process->busy_ns = cpu_ns - process->cpu_ns;
	process->cpu_ns = cpu_ns;
}

void process_advance(struct process *process, double seconds)
{
	space_advance(&process->space, seconds, process->busy_ns / 1e9);
}
