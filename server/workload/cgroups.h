/*
 * cgroups.h - the cgroups that a service has to itself, and the kernel's figures for them.
 *
 * Figures can be compared only within one generation, which is one set of paths.
 */
#pragma once

#include "server/host/cgroup.h"
#include "server/workload/space.h"

typedef VEC(char *) path_list;

path_list path_list_copy(const path_list *paths);
void path_list_free(path_list *paths);

/* The figures of all of a service's cgroups at one time. */
struct cgroup_reading {
	unsigned generation; /* of the paths */
	bool whole;	     /* no cgroup was missing */
	int64_t at_ns;
	struct cgroup_usage usage;
};

struct own_cgroups {
	path_list paths;     /* of subtrees, sorted; not escaped */
	unsigned generation; /* of the paths */
	unsigned charges;    /* changes whenever pages may have come to be counted in another way */
	bool known;	     /* discovery has run at least once */
	/*
	 * A live process has left the service since the last discovery, and may still be in these
	 * cgroups. Nothing is reclaimed meanwhile. Jobs read this atomically.
	 */
	bool needs_recheck;
	uint64_t invalidated_discovery; /* the last discovery that had begun by then */

	struct cgroup_reading reading;
	struct totals totals_at_reading; /* the service's */
	bool reading_runs;
	int64_t reading_cost_ns;
	int reclaim_refusal; /* the errno with which memory.reclaim cannot be written, or 0 */

	/* What came of reclaiming. */
	bool reclaiming; /* an order is out */
	bool exhausted;	 /* the last order found nothing more to take */
	struct move_log moves;
	struct totals totals;
	uint64_t peak_cache;
};

/* Takes ownership of the paths. `discovery` is the number of the walk that found them. */
void cgroups_set(struct service *service, path_list paths, uint64_t discovery);
/* Stop reclaim until a discovery that begins after now has confirmed the cgroups. */
void cgroups_invalidate(struct service *service);
void cgroups_charges_changed(struct service *service);

/* On any thread. */
struct cgroup_reading cgroups_read(int sys, const path_list *paths, unsigned generation,
				   const struct topology *topology);
void cgroups_adopt_reading(struct service *service, const struct cgroup_reading *reading);
/* Starts a reading on the service's queue. They come as often as their cost allows. */
void cgroups_read_if_due(struct service *service);

/* Whether `reading` holds for the cgroups that the service has now. */
static inline bool cgroups_are_measured(const struct own_cgroups *cgroups)
{
	return cgroups->paths.count && cgroups->reading.whole &&
	       cgroups->reading.generation == cgroups->generation;
}
