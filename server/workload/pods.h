/*
 * pods.h - a pod's class and limits. They come from its Kubernetes QoS class, or from its
 * annotations as far as the configuration allows.
 */
#pragma once

#include "server/workload/classes.h"
#include "server/workload/match.h"

enum {
	SANDBOX_ID_SIZE = 72
};

/* A pod that is restarted has two sandboxes for a while, and so two of these. */
struct pod_request {
	char sandbox_id[SANDBOX_ID_SIZE];
	char uid[POD_UID_SIZE];
	char class_name[NAME_SIZE]; /* empty for that of its QoS class */
	struct limits limits;
	struct error mistake; /* empty if the annotations are well formed */
};

typedef VEC(struct pod_request) pod_request_list;

/* False if the annotation is not one of tierd's. */
bool pod_request_annotate(struct pod_request *request, const char *key, const char *value);

struct workloads;

/* `refusal`, which may be NULL, says why its annotations are ignored, and is otherwise emptied. */
struct stored_assignment pod_rule(const struct workloads *workloads, const struct pod *pod,
				  struct error *refusal);
