/* api.h - what methods and modules work with. It belongs to the loop's thread. */
#pragma once

#include "server/planner/planner.h"
#include "server/rpc/rpc.h"
#include "server/sources/sources.h"
#include "server/workload/workloads.h"

struct api {
	struct loop *loop;
	struct host *host;
	const struct config *config;
	struct store *store;
	struct workloads *workloads;
	const struct sources *sources;
	const struct planner *planner;
	const char *config_path, *state_dir;

	struct rpc_listener *listener;
	/* See change.h. */
	struct task_queue changes;
	unsigned nr_changes;
	const struct change *change_in_hand; /* checked, and on its way to the disk */
	struct error config_failure;	     /* of the last reload; empty if it went well */
};

/* RPC_METHOD("Tiering/SetQos", tierd__v1__set_qos_request, set_qos) */
#define RPC_METHOD(name, request_prefix, handler) \
	RPC_METHOD_AT(handler##_method, "/tierd.v1." name, request_prefix, handler)
