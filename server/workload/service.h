/*
 * service.h - the processes under one assignment, which share its class and limits. A lone process
 * is a service of one. A service lasts as long as its assignment.
 */
#pragma once

#include "server/workload/assignments.h"
#include "server/workload/space.h"

struct workloads;

typedef VEC(struct process *) process_list;
typedef VEC(struct service *) service_list;

struct service {
	/* These never change, so jobs that hold a reference may read them. */
	struct workloads *workloads;
	uint64_t id; /* never reused */

	unsigned references;
	struct assignment *assignment; /* NULL once it has ended; only jobs still hold it */
	/* Surveys and moves share it, so that their answers arrive in the order of the facts. */
	struct work_queue *queue;
	struct qos_class class;
	struct limits limits;
	process_list members;

	struct totals totals;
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

void service_resurvey(struct service *service);
void service_count(struct service *service, const struct totals *more);
