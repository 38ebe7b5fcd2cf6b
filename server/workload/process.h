/* process.h - a managed process. A pidfd stands for it, so a reused pid inherits nothing. */
#pragma once

#include "policies/policy.h"
#include "policies/slowdown.h"
#include "server/base/loop.h"
#include "server/planner/plan.h"
#include "server/sources/source.h"
#include "server/workload/assignments.h"
#include "server/workload/procfs.h"
#include "server/workload/survey.h"

/* Pages, since the process was first managed. */
struct totals {
	uint64_t promoted, demoted, paged_out, failed;
	uint64_t refaulted; /* came back from swap */
	uint64_t undone;    /* moved back by someone else */
};

/* What a registered shim has asked for. */
struct shim_terms {
	struct assignment assignment;
	struct node_set nodes;
};

struct process {
	/* These never change, so jobs that hold a reference may read them. */
	struct daemon *daemon;
	pid_t pid;
	int pidfd, dir;
	uint64_t start_time, pid_namespace;

	unsigned references;
	bool released; /* no longer managed; only jobs still hold it */
	struct watch exit;
	uid_t uid;
	char comm[64]; /* escaped */
	clockid_t cpu_clock;
	int64_t cpu_ns, busy_ns; /* in all, and in the last round */

	/* What could govern it, and what does. */
	struct assignment *own, *matched, *assignment;
	struct shim_terms *shim;
	struct qos_class class;
	struct limits limits;
	struct policy_instance policy;
	char policy_spec[POLICY_SIZE];

	struct heatmap *map;
	mapping_list mappings;
	struct node_set nodes; /* where its pages may go */
	int home;	       /* the position of the node that it last ran on */
	struct survey survey;
	struct attachment sampler, watcher;

	struct curve curve;
	bool curve_is_stale;
	struct audit audit; /* kept only under max-slowdown */
	struct plan plan;
	struct totals totals, recorded;
	int64_t recorded_ms;
};

/* Fails with -ESRCH if it is dead, -EINVAL for a kernel thread, -EISDIR for a thread's id. */
int process_open(struct daemon *daemon, pid_t pid, struct process **process);
struct process *process_hold(struct process *process);
void process_put(struct process *process);

void process_rename(struct process *process, const char *raw_comm);
/* What a source has found goes to the heat map, the policy and any module that listens. */
void process_take_samples(struct process *process, const struct sample *samples, size_t count);
/* End a round of observation. */
void process_advance(struct process *process, double seconds);
const struct curve *process_curve(struct process *process);
/* The best estimate of what its placement costs it now. */
double process_slowdown(struct process *process);

static inline uint64_t process_bytes(const struct process *process, enum place place)
{
	return process->map->pages[place] * PAGE_BYTES;
}
