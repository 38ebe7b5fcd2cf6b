/*
 * process.h - a managed process.
 *
 * It is held by a pidfd and its procfs directory, so a reused pid inherits nothing. It is reference
 * counted, because a job may outlive its membership. Only the loop may hold, put or change it.
 */
#pragma once

#include "server/base/loop.h"
#include "server/host/procfs.h"
#include "server/workload/service.h"
#include "server/workload/survey.h"

/* What a registered shim has asked for. */
struct shim_terms {
	struct assignment assignment;
	struct node_set nodes;
	struct assignment *joined; /* an ancestor's, which stands for its own: see shim_family.h */
};

static inline struct assignment *shim_assignment(struct shim_terms *terms)
{
	return terms->joined ?: &terms->assignment;
}

enum {
	PROCESS_DESCRIPTORS = 2,
	JOB_DESCRIPTORS = 5, /* the most that a job has open on a process */
};

struct process {
	/* These never change, so jobs that hold a reference may read them. */
	struct workloads *workloads;
	pid_t pid;
	int pidfd, dir;
	uint64_t start_time, pid_namespace;

	unsigned references;
	bool released; /* no longer managed; only jobs still hold it */
	struct watch exit;
	struct charge descriptors;
	/* As of the last round in which it ran. */
	uid_t uid;	/* the user who may control it: see status_owner() */
	uid_t real_uid; /* whose quotas it draws on */
	pid_t parent_pid;
	uint64_t resident_pages;
	unsigned threads;

	bool first_thread_exited;   /* as of the last survey */
	unsigned unsampled_threads; /* that have run, but for which there was no ring */
	char comm[64];		    /* escaped */
	clockid_t cpu_clock;
	int64_t cpu_ns, busy_ns;  /* in all, and in the last round */
	int64_t children_busy_ns; /* of brief children whose samples it has taken since then */
	int64_t sampled_busy_ns;  /* the two together, in the last round */
	uint64_t waited_ns;	  /* by delay accounting, as last read; 0 if it has not been */

	/* The assignments that could govern it, by pid and by discovery, and the one that does. */
	struct assignment *own, *matched, *assignment;
	struct shim_terms *shim;

	struct space space;
	struct layout *layout;	    /* as of the last survey */
	bool has_unviewed_mappings; /* it has more shared mappings than views allow */
	struct file_id family;	    /* under which its forked pages are known */
	struct survey survey;
	int64_t inspected_ms;	/* when someone last asked for its heat; 0 if never */
	uint64_t sample_events; /* all that its sampler has received, with an address or not */

	struct totals recorded; /* in its last history entry */
	int64_t recorded_ms;
};

/*
 * Fails with -ESRCH if it is dead, -EINVAL for a kernel thread, -EISDIR for a thread's id, and
 * -EBUSY if it is stuck in execve(2).
 */
int process_open(struct workloads *workloads, pid_t pid, struct process **process);
struct process *process_hold(struct process *process);
void process_put(struct process *process);

/*
 * Where every sampler delivers its samples. They go to the heat map, the policy, the shared space
 * and the observers. They are not checked against the process's mappings.
 */
void process_take_samples(struct process *process, const struct sample *samples, size_t count);
/*
 * A thread through which its memory can be reached: the first, unless that has exited. It may be
 * called from any thread.
 */
struct live_thread process_reach(const struct process *process);
/* Learn its name, its user and its size. The process cannot delay this. */
void process_read_status(struct process *process);
/* Charge its descriptors to its present user's quota, if it is managed. */
void process_account(struct process *process);
/* After its release, charge for the files of a job that still runs and may never return. */
void process_account_for_stuck_job(struct process *process);
/* Takes ownership of the mappings, cut to what its user's heap quota allows. */
void process_set_mappings(struct process *process, mapping_list *mappings);
/* Whether a call that concerns it has passed its deadline, and has still not returned. */
bool process_is_stuck(const struct process *process);

/* The part of its CPU time that was not spent in the kernel. */
int64_t process_user_ns(const struct process *process);
/* Learn how long it ran in this round. Its sources are polled after this, and then it advances. */
void process_read_clock(struct process *process);
void process_advance(struct process *process, double seconds);

/* Someone wants to see its heat, so it is sampled for a while, whether or not moves need that. */
struct process *process_inspect(struct process *process);
bool process_needs_samples(const struct process *process);
/* Whether swapping its private pages is left to reclaim from its service's cgroups. */
bool process_swaps_by_cgroup(const struct process *process);

static inline const mapping_list *process_mappings(const struct process *process)
{
	return &process->layout->mappings;
}

/* All that it maps, shared or not. */
static inline uint64_t process_bytes(const struct process *process, enum place place)
{
	return process->space.map->pages[place] * PAGE_BYTES;
}
