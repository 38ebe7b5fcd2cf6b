/*
 * sharing.h - the pages that a service's processes share or could share: those of shared memory and
 * mapped files, and those that a fork left shared.
 *
 * They have one space, numbered by key (segments.h), in which each is counted, valued and moved
 * once. Each process's own map marks them PAGE_ELSEWHERE. This space does the same for those that
 * belong to another service.
 */
#pragma once

#include "server/workload/shared_evidence.h"
#include "server/workload/space.h"
#include "server/workload/views.h"

/*
 * A file that more services than this map is taken for a library. Its pages count as always in use,
 * which spares asking each service about each page. Higher tiers more such files, for more CPU
 * time.
 */
enum {
	MAX_SHARERS = 64
};

struct sharing {
	struct space space;
	struct views *views;	/* as of the last survey; NULL before the first */
	bool has_foreign_views; /* of a process that has since left the service alive */
	segment_list segments;	/* by rising key */
	bool members_surveyed;	/* since then */
	bool members_are_stale; /* by what this survey has found */
	struct evidence_sweep sweep;
	uint64_t unused_pages; /* in memory, and idle by the shim of each process that maps them */
	uint64_t ever_unused_pages; /* a running count of the pages that have become so */
};

struct sharing *sharing_new(struct service *service);
/* The service has ended. */
void sharing_end(struct service *service);
void sharing_free(struct sharing *sharing);

/* Makes new views. Adds the ranges of keys in which there may be pages. */
void sharing_refresh_views(struct service *service, key_range_list *ranges);
/* NULL if it is not one of the service's. */
struct segment *sharing_segment_at(const struct sharing *sharing, uint64_t key);
/* The shared space that a process's page belongs to, and its key there. NULL if it is private. */
struct space *sharing_owner_of_page(struct process *process, uint64_t page, uint64_t *key);

/* Pass those of a process's samples that hit shared pages on to the space that owns them. */
void sharing_take_samples(struct process *process, const struct sample *samples, size_t count);
/* End a round of observation. */
void sharing_advance(struct service *service, double seconds);
