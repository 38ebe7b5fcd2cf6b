/*
 * transport.h - what the parts of the RPC layer share.
 *
 * gRPC's own unix listener does not say who is calling. So we accept connections ourselves and
 * give each a grpc_server of its own: the tag on which a call arrives then names its caller, with
 * no table that a reused descriptor could confuse. All servers share one completion queue, whose
 * thread only passes each completed operation to the loop.
 */
#pragma once

#include <grpc/grpc.h>

#include "common/vec.h"
#include "server/base/loop.h"
#include "server/base/quota.h"
#include "server/rpc/account.h"
#include "server/rpc/sockets.h"
#include "server/rpc/tls.h"

struct operation {
	struct task task;
	bool succeeded;
};

/* Of a user's: its socket twice, its pidfd, and the two ends between its gate and gRPC. */
enum {
	CONNECTION_DESCRIPTORS = 5
};

struct connection {
	struct rpc_listener *listener;
	struct caller caller;
	struct account *account;
	struct charge descriptors;
	grpc_server *server;
	struct gate *gate; /* NULL for administrators and TCP */
	int socket, pidfd; /* only watched: the gate or gRPC has its own copy of the socket */
	struct watch hangup, exit;
	struct operation shutdown;
	bool remote; /* the one server of all TCP clients, whose calls each name their caller */
	bool closing;
	unsigned awaited;    /* calls that we are ready for */
	unsigned references; /* one for each call, and one until it has shut down */
};

struct rpc_listener {
	struct api *api;
	struct loop *loop;
	struct roots roots;
	gid_t admin_group;
	struct quota *descriptors;
	rpc_admission *admit; /* for TLS */
	char *path;
	struct acceptor acceptor;
	struct watch incoming;
	grpc_completion_queue *queue;
	pthread_t thread;
	VEC(struct connection *) connections;
};

/* Takes over both descriptors. */
void connection_open(struct rpc_listener *listener, int socket, int pidfd,
		     const struct caller *caller);
void connection_close(struct connection *connection);
void connection_release(struct connection *connection);

/* Be ready for the connection's next calls. */
void call_await(struct connection *connection);

/* Call before starting an operation; tells ThreadSanitizer of the ordering inside gRPC. */
void *operation_tag(struct operation *operation, void (*completed)(struct task *task));
