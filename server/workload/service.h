/*
 * service.h - the processes under one assignment, which share its class and limits.
 *
 * The service is the unit of tiering: limits, costs and savings are all counted for it. A lone
 * process is a service of one. It has a space for each member's private pages, one more for shared
 * pages, and perhaps cgroups of its own. It lasts as long as its assignment.
 */
#pragma once

#include "server/workload/assignments.h"
#include "server/workload/cgroups.h"
#include "server/workload/cost.h"
#include "server/workload/estimate_pace.h"
#include "server/workload/sharing.h"
#include "server/workload/usage.h"

struct workloads;

typedef VEC(struct process *) process_list;
typedef VEC(struct service *) service_list;

/* Nothing of a service that is paused or draining leaves DRAM. */
enum service_mode {
	SERVICE_TIERING,
	SERVICE_PAUSED,
	SERVICE_DRAINING
};

struct service {
	/* These never change, so jobs that hold a reference may read them. */
	struct workloads *workloads;
	uint64_t id; /* never reused */

	unsigned references;
	struct assignment *assignment; /* NULL once it has ended; only jobs still hold it */
	/*
	 * Surveys and moves share one queue, so their results arrive in the order in which they
	 * happened.
	 */
	struct work_queue *queue;
	struct qos_class class;
	struct limits limits;
	enum service_mode mode; /* jobs read it, atomically */
	unsigned evictions_out; /* orders that take pages away, and have not finished */
	process_list members;
	uid_t uid;		 /* of its first member; shared pages are charged to that quota */
	unsigned starts;	 /* how often it has gone from no member to one */
	struct sharing *sharing; /* NULL until it has had a member */
	struct own_cgroups cgroups;

	struct usage usage; /* as of the last usage_refresh() */
	struct service_cost cost;
	double over_limit_s;	/* how long it has been above its fast-max */
	int64_t survey_cost_ns; /* of a pass over all its spaces */
	double busy_rate;	/* its members' CPU time, in ns a second */
	struct estimate_pace estimate_pace;
	struct compression compression; /* of those of its page-outs that were measured */
	struct totals totals, recorded; /* now, and in its last history entry */
	int64_t recorded_ms;
	struct observer_slots slots;
};

/* The assignment's service, which begins if it has none yet. */
struct service *service_of(struct workloads *workloads, struct assignment *assignment);
/* Ends the assignment's service, if it has one. That must have no members left. */
void service_end(struct assignment *assignment);
struct service *service_hold(struct service *service);
void service_put(struct service *service);

/* After its assignment or the classes changed. */
void service_apply_terms(struct service *service);
void service_admit(struct service *service, struct process *process);
void service_dismiss(struct process *process);

/* End a round of observation, after its members have. */
void service_advance(struct service *service, double seconds);
/* After planning. Starts the surveys and readings that are due, other than its members'. */
void service_follow_up(struct service *service, double seconds);
void service_resurvey(struct service *service);
void service_count(struct service *service, const struct totals *more);

/* On any thread. */
static inline bool service_is_paused(const struct service *service)
{
	return __atomic_load_n(&service->mode, __ATOMIC_RELAXED) != SERVICE_TIERING;
}

/* Whether an administrator asked for it, or root's own process registered. */
bool service_is_trusted(const struct service *service);
/* What its class allows, of what the host has. */
bool service_may_demote(const struct service *service);
bool service_may_swap(const struct service *service);
bool service_may_drop_cache(const struct service *service);
/* Whether memory.reclaim can be used on it without breaking its terms: at all, and to swap. */
bool service_reclaims_by_cgroup(const struct service *service);
bool service_swaps_by_cgroup(const struct service *service);
/* False if the kernel chooses which of its pages go, so that its heat maps are only displayed. */
bool service_moves_by_heat(const struct service *service);
/* It may have cgroups of its own, but they have not been looked for yet. */
bool service_awaits_cgroups(const struct service *service);
/* Whether it has been above its fast-max for longer than a burst of allocation explains. */
bool service_exceeds_limit(const struct service *service);

/* Its members' spaces, and then the shared one. NULL after the last. */
struct space *service_space(const struct service *service, size_t index);

#define service_each_space(each, service)                                 \
	for (size_t index_ = 0; service_space(service, index_); index_++) \
		for (struct space * (each) = service_space(service, index_); (each); (each) = NULL)
