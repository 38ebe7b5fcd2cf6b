/* health.c - gRPC's health checks. The loop answers them, so a hung server fails them. */
#include "common/alloc.h"
#include "common/cleanup.h"
#include "server/rpc/rpc.h"
#include "standard/health.pb-c.h"

#define STATUS(name) GRPC__HEALTH__V1__HEALTH_CHECK_RESPONSE__SERVING_STATUS__##name

struct health_watch {
	struct rpc_stream stream;
	struct rpc_call *call;
};

static Grpc__Health__V1__HealthCheckResponse
health_of(const Grpc__Health__V1__HealthCheckRequest *request)
{
	Grpc__Health__V1__HealthCheckResponse reply = GRPC__HEALTH__V1__HEALTH_CHECK_RESPONSE__INIT;

	reply.status = !*request->service || rpc_serves(request->service) ? STATUS(SERVING)
									  : STATUS(SERVICE_UNKNOWN);
	return reply;
}

static void check(struct api *api unused_parameter, struct rpc_call *call, const void *request)
{
	Grpc__Health__V1__HealthCheckResponse reply = health_of(request);

	if (reply.status == STATUS(SERVING))
		rpc_reply(call, &reply.base);
	else
		rpc_fail(call, GRPC_STATUS_NOT_FOUND, "tierd has no such service");
}
RPC_METHOD_AT(check_method, "/grpc.health.v1.Health/Check", grpc__health__v1__health_check_request,
	      check);

static void end_watch(struct rpc_stream *stream)
{
	autofree struct health_watch *watch = container_of(stream, struct health_watch, stream);

	rpc_end(watch->call);
}

/* The answer never changes: when the server stops, the stream ends. */
static void watch_health(struct api *api unused_parameter, struct rpc_call *call,
			 const void *request)
{
	Grpc__Health__V1__HealthCheckResponse reply = health_of(request);
	struct health_watch *watch = xnew(struct health_watch);

	*watch = (struct health_watch){ { .broken = end_watch }, call };
	rpc_stream_begin(call, &watch->stream);
	rpc_send(call, &reply.base);
}
RPC_METHOD_AT(watch_method, "/grpc.health.v1.Health/Watch", grpc__health__v1__health_check_request,
	      watch_health);
