/*
 * shared_evidence.h - what is known of shared pages other than by samples.
 *
 * Watchers and shims report on each process's own map. A periodic sweep merges those reports into
 * the shared space, and adds one more sign of use: how many running processes have each page
 * mapped.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct service;

/* A sweep over the shared space, which goes on from round to round. */
struct evidence_sweep {
	uint64_t key;
	int64_t due_ms;
	double awaited_until_s; /* by the map's clock: until then moves wait for it */
	uint64_t unused_pages;	/* so far */
	uint64_t newly_unused_pages;
	bool has_run; /* and may have left evidence */
};

/*
 * Call when many pages are new to the shared space. They would pass for cold, so moves wait for a
 * sweep.
 */
void shared_evidence_await(struct service *service);
/* Once a round. */
void shared_evidence_gather(struct service *service);
