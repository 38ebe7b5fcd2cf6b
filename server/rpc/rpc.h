/*
 * rpc.h - gRPC, as the methods see it. Everything here happens on the loop's thread.
 *
 * A method owns its call until it ends it with rpc_reply(), rpc_fail() or rpc_end(), at once or
 * later. It must do so exactly once, even if the client has gone.
 */
#pragma once

#include <grpc/status.h>
#include <protobuf-c/protobuf-c.h>

#include "common/registry.h"
#include "server/rpc/caller.h"

struct api; /* whatever the methods work with; this layer only hands it on */
struct loop;
struct quota;
struct rpc_call;
struct rpc_listener;

struct rpc_method {
	const char *path;
	const ProtobufCMessageDescriptor *request;
	/* Gets the first message, which is freed when it returns. */
	void (*handle)(struct api *api, struct rpc_call *call, const void *request);
};

REGISTRY(tierd_methods, struct rpc_method);

#define RPC_METHOD_AT(variable, path, request_prefix, handler)                           \
	static const struct rpc_method variable = { path, &request_prefix##__descriptor, \
						    handler };                           \
	REGISTER(tierd_methods, variable)

/* Whether a service such as "tierd.v1.Tiering" has any method here. */
bool rpc_serves(const char *service);

/* As of the call's arrival, or of the last rpc_review_caller(). */
const struct caller *rpc_caller(const struct rpc_call *call);
/* For a call that lasts: its process may since have become another user. */
void rpc_review_caller(struct rpc_call *call);

void rpc_reply(struct rpc_call *call, const ProtobufCMessage *reply);
/* Returns false, so that a check can `return rpc_fail(...)`. */
printf_like(3, 4) bool rpc_fail(struct rpc_call *call, grpc_status_code code, const char *format,
				...);

/* Streams. No callback comes after the method has ended the call. */
struct rpc_stream {
	/* Answers rpc_receive(); NULL when the client has finished sending. */
	void (*received)(struct rpc_stream *stream, const void *message);
	void (*sent)(struct rpc_stream *stream); /* optional */
	/* The client has gone or sent something unreadable: end the call. */
	void (*broken)(struct rpc_stream *stream);
};

void rpc_stream_begin(struct rpc_call *call, struct rpc_stream *stream);
/* Ask for one more message. Until then the client is held back by flow control. */
void rpc_receive(struct rpc_call *call);
/* Only one message is in flight at a time, so a client that never reads costs nothing more. */
bool rpc_can_send(const struct rpc_call *call);
void rpc_send(struct rpc_call *call, const ProtobufCMessage *message);
void rpc_end(struct rpc_call *call);

/* False if another server listens there, or the path is something else. Changes nothing. */
bool rpc_check_socket(const char *path, struct error *error);

struct rpc_settings {
	struct loop *loop;
	struct roots roots;
	const char *path;
	struct quota *descriptors; /* for users' connections */
	struct api *api;
};

struct rpc_listener *rpc_listen(const struct rpc_settings *settings, struct error *error);
/* For connections from now on. It may be NO_GROUP, as it is at first. */
void rpc_set_admin_group(struct rpc_listener *listener, gid_t group);
/* Waits until every call has ended. */
void rpc_stop(struct rpc_listener *listener);
