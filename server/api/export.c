/* export.c - Fleet/Export. */
#include "server/api/apply.h"
#include "server/api/request.h"
#include "server/workload/etag.h"
#include "tierd/v1/fleet.pb-c.h"

/* Of the largest kind, these many stay under the 4 MiB that gRPC clients take by default. */
enum {
	ASSIGNMENTS_PER_MESSAGE = 1000
};

/* It has a copy, since changes go on while it is being sent. */
struct export_call {
	struct rpc_stream stream;
	struct rpc_call *call;
	struct stored_state state;
	struct short_text etag;
	int64_t sequence;
	size_t sent; /* assignments */
};

static void end_export(struct rpc_stream *stream)
{
	autofree struct export_call *job = container_of(stream, struct export_call, stream);

	rpc_end(job->call);
	stored_state_free(&job->state);
}

static void send_part(struct export_call *job)
{
	Tierd__V1__ExportResponse reply = TIERD__V1__EXPORT_RESPONSE__INIT;
	const stored_assignment_list *assignments = &job->state.assignments;
	autoarena struct arena arena = { 0 };

	if (!job->sent)
		vec_each(class, &job->state.classes)
			ARENA_APPEND(&arena, &reply, classes,
				     class_message(&arena, class, ORIGIN_API));
	while (job->sent < assignments->count && reply.n_assignments < ASSIGNMENTS_PER_MESSAGE)
		ARENA_APPEND(
			&arena, &reply, assignments,
			assignment_message(&arena, &assignments->items[job->sent++], ORIGIN_API));
	reply.etag = job->etag.text;
	reply.sequence = job->sequence;
	rpc_send(job->call, &reply.base);
}

static void send_next(struct rpc_stream *stream)
{
	struct export_call *job = container_of(stream, struct export_call, stream);

	if (job->sent < job->state.assignments.count)
		send_part(job);
	else
		end_export(stream);
}

static void start_export(struct api *api, struct rpc_call *call, const void *message)
{
	const Tierd__V1__ExportRequest *request = message;
	const struct workloads *workloads = api->workloads;
	char owner[OWNER_SIZE];
	struct error error;

	if (!require_admin(api, call, "export the assignments"))
		return;
	if (!owner_parse(owner, request->owner, &error)) {
		rpc_fail(call, GRPC_STATUS_INVALID_ARGUMENT, "%s", error.text);
		return;
	}

	struct export_call *job = xnew(struct export_call);

	job->stream = (struct rpc_stream){ .sent = send_next, .broken = end_export };
	job->call = call;
	job->etag = etag_text(export_etag(workloads, owner));
	job->sequence = workloads->history->sequence;
	vec_each(class, &workloads->classes.defined)
		if (class_is_exported(class, owner))
			vec_push(&job->state.classes, *class);
	vec_each(assignment, &workloads->assignments.list)
		if (assignment_is_exported(*assignment, owner))
			vec_push(&job->state.assignments, (*assignment)->stored);
	stored_state_sort(&job->state);
	rpc_stream_begin(call, &job->stream);
	send_part(job);
}
RPC_METHOD("Fleet/Export", tierd__v1__export_request, start_export);
