/* faults.h - the exact addresses of the busiest threads' page faults, from perf. */
#pragma once

#include "support.h"

enum {
	/* More threads name more objects in a threaded program, at one ring buffer each. */
	FAULTS_MAX_THREADS = 4
};

struct faults {
	struct perf_event_mmap_page *rings[FAULTS_MAX_THREADS];
};

/* Follow the threads that have used most CPU. Returns 0 if any can be followed, or -errno. */
int faults_follow(struct faults *faults);

/* A forked child has not inherited the rings, and must not call this. */
void faults_close(struct faults *faults);

/* False once there are no more. */
bool faults_next(struct faults *faults, uintptr_t *ret_address);
