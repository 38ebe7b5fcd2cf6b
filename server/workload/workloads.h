/*
 * workloads.h - everything that is managed, and the rules that select it.
 *
 * Assignments select processes (membership.h). The processes under one assignment form a service
 * (service.h), whose pages lie in spaces (space.h). All of it belongs to the loop's thread.
 */
#pragma once

#include "server/base/pool.h"
#include "server/host/host.h"
#include "server/store/history.h"
#include "server/workload/cgroup_discovery.h"
#include "server/workload/discovery.h"
#include "server/workload/lineage.h"
#include "server/workload/pods.h"
#include "server/workload/process.h"

struct workloads {
	/* Set these before workloads_start(). They never change. */
	struct loop *loop;
	const struct host *host;
	const struct config *config;
	struct store *store;
	struct history *history;
	struct quotas *quotas;

	struct classes classes;
	struct assignments assignments;
	pod_request_list pod_requests;
	pause_list pauses;
	history_list unreleased; /* by an earlier server, and not yet taken over */
	process_list processes;	 /* by rising pid */
	service_list services;	 /* by rising id */
	uint64_t last_service_id;
	/*
	 * When the server started, in clock ticks since boot, and the last assignment that it
	 * restored.
	 */
	uint64_t start_time, last_restored_id;
	struct discovery discovery;
	struct lineage lineage;
	struct cgroup_discovery cgroup_discovery;
	struct segments segments;
	struct totals totals; /* of all services, past and present */
	VEC(struct observer *) observers;

	struct pool pool;	       /* for the services' queues */
	struct work_queue *host_queue; /* for slow work that concerns no one service */
	bool stopping;
};

void workloads_start(struct workloads *workloads);
/* Lets every process go. False if a job is stuck, in which case nothing may be freed. */
bool workloads_stop(struct workloads *workloads);
void workloads_free(struct workloads *workloads);

/*
 * An observer cannot be removed. One that keeps state must be added before any process is managed.
 */
void workloads_observe(struct workloads *workloads, struct observer *observer);
/* The nodes or their latencies have changed, so that every page must be located and valued anew. */
void workloads_resurvey(struct workloads *workloads);

/* The first service whose id is not lower, or NULL. */
struct service *workloads_service_from(const struct workloads *workloads, uint64_t id);
/* False if the host has nowhere to put pages and no way to drop them, so that tierd observes. */
bool workloads_can_move(const struct workloads *workloads);

#define NOTIFY(workloads, callback, ...)                                           \
	do {                                                                       \
		vec_each(observer_, &(workloads)->observers)                       \
			if ((*observer_)->callback)                                \
				(*observer_)->callback(*observer_, ##__VA_ARGS__); \
	} while (0)
