/*
 * shared_evidence.h - what a service's processes together show of their shared pages, other than by
 * samples: what watchers and shims say of each process, and how many of them have used each page.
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

/* Many pages are new to the shared space. Until more is known of them they would pass for cold. */
void shared_evidence_await(struct service *service);
/* Once a round. */
void shared_evidence_gather(struct service *service);
