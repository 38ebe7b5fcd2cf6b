/*
 * jobs.h - running the steps of scans on the pool, so that no process or user can hold up the rest.
 *
 * A job owns all that it works on. A scan may therefore give up on one that is stuck, or end
 * altogether, while the job still runs. Every function is for the loop's thread.
 */
#pragma once

#include <time.h>

#include "server/base/pool.h"

struct scan;

struct scan_job {
	/* Set these, then submit. The job must be the start of a block from malloc(). */
	void (*work)(struct scan_job *job);
	void (*done)(struct scan_job *job);    /* on the loop, unless the scan has given up on it */
	void (*release)(struct scan_job *job); /* frees what it holds; may be NULL */
	struct scan *scan;		       /* NULL once the scan has given up on it */
	pid_t pid;			       /* that can hold it up, or 0 */
	uid_t uid;			       /* whose turn on the pool it takes */
	uid_t payer;			       /* who rests for it; see scan_user_is_resting() */
	bool is_free;			       /* nobody does */
	int64_t patience_ms; /* for it to use some CPU time, once it has started */

	struct job job;
	int64_t submitted_ms;
	int64_t progress_ms, seen_cpu_ns; /* when its thread was last seen to have run */
	/* Its thread writes these. The first is atomic, and says that the clock is valid. */
	bool has_started;
	clockid_t clock;
	int64_t cpu_ns;
};

enum job_admission {
	JOB_MAY_START,
	JOB_MUST_WAIT,
	JOB_WOULD_STICK /* earlier ones on that process, or many of that user, have not returned */
};

/* `width` is how many jobs the scan may have running at once. */
enum job_admission scan_job_admit(const struct scan *scan, unsigned width, pid_t pid, uid_t uid);
void scan_job_submit(struct pool *pool, struct scan_job *job);

/* Gives up on the scan's jobs that are past their patience, and returns how many others it has. */
unsigned scan_jobs_pending(const struct scan *scan);
void scan_jobs_abandon(const struct scan *scan);

/* Whether the user's earlier scans took so much CPU time that the next must wait. */
bool scan_user_is_resting(uid_t uid);
