/* restore.c - Fleet/Restore. The history is not replaced: it records what the restore changed. */
#include "server/api/apply.h"
#include "server/store/backup.h"
#include "server/workload/membership.h"
#include "server/workload/pauses.h"
#include "tierd/v1/fleet.pb-c.h"

/* SQLite's own limit on a database in memory. */
#define MAX_BACKUP_BYTES GIB

struct restore {
	struct change change;
	struct rpc_stream stream;
	uint8_t *image;
	size_t size;
	bool is_whole;

	struct job job;
	bool is_readable;
	struct error error;
	struct stored_state state;
};

static bool is_of_live_process(const struct api *api, const struct stored_assignment *stored)
{
	return !strcmp(stored->boot_id, api->host->boot_id) &&
	       !membership_has_ended(api->workloads, stored->rule.selector.pid, stored->start_time);
}

static void drop_ended_processes(const struct api *api, stored_assignment_list *assignments)
{
	size_t kept = 0;

	vec_each(stored, assignments)
		if (stored->rule.selector.kind != SELECT_PID || is_of_live_process(api, stored))
			assignments->items[kept++] = *stored;
	assignments->count = kept;
}

static bool plan(struct change *change)
{
	struct stored_state *state = &container_of(change, struct restore, change)->state;

	drop_ended_processes(change->api, &state->assignments);
	stored_state_sort(state);
	vec_each(class, &state->classes)
		change_set_class(change, class);
	vec_each(stored, &state->assignments)
		change_set_assignment(change, stored);
	change_prune(change, state, "");
	/* A restore is likely in an emergency, so it neither lifts a pause nor alters one. */
	vec_each(pause, &state->pauses)
		if (!pauses_find(change->api->workloads, &pause->selector) &&
		    !pause_has_expired(change->api->workloads, pause))
			change_set_pause(change, pause);
	return true;
}

static void reply_restored(struct change *change)
{
	reply_with_difference(change, "");
}

static void destroy(struct change *change)
{
	struct restore *restore = container_of(change, struct restore, change);

	sqlite3_free(restore->image);
	stored_state_free(&restore->state);
}

static void read_image(struct job *job)
{
	struct restore *restore = container_of(job, struct restore, job);

	restore->is_readable = backup_read(take_pointer(restore->image), restore->size,
					   &restore->state, &restore->error);
}

static void submit_if_readable(struct job *job)
{
	struct restore *restore = container_of(job, struct restore, job);

	if (restore->is_readable) {
		change_submit(&restore->change);
		return;
	}
	rpc_fail(restore->change.call, GRPC_STATUS_INVALID_ARGUMENT, "%s", restore->error.text);
	change_free(&restore->change);
}

static void abandon(struct rpc_stream *stream)
{
	struct restore *restore = container_of(stream, struct restore, stream);

	if (!restore->is_whole)
		change_abandon(&restore->change);
}

static bool append(struct restore *restore, ProtobufCBinaryData piece)
{
	size_t size = restore->size + piece.len;
	uint8_t *image =
		size < MAX_BACKUP_BYTES ? sqlite3_realloc64(restore->image, size + 1) : NULL;

	if (!image)
		return rpc_fail(restore->change.call, GRPC_STATUS_RESOURCE_EXHAUSTED,
				"the backup is too large to restore into a running server");
	if (piece.len)
		memcpy(image + restore->size, piece.data, piece.len);
	restore->image = image;
	restore->size = size;
	return true;
}

static void receive(struct rpc_stream *stream, const void *message)
{
	struct restore *restore = container_of(stream, struct restore, stream);
	const Tierd__V1__RestoreRequest *request = message;

	if (!request) {
		abandon(stream);
	} else if (!append(restore, request->data)) {
		change_free(&restore->change);
	} else if (request->more) {
		rpc_receive(restore->change.call);
	} else {
		restore->is_whole = true;
		worker_submit(&restore->change.api->store->worker, &restore->job);
	}
}

static void start_restore(struct api *api, struct rpc_call *call, const void *message)
{
	static const struct change_steps steps = { plan, reply_restored, destroy };
	const Tierd__V1__RestoreRequest *request = message;

	if (!require_admin(api, call, "restore a backup"))
		return;

	struct restore *restore = xnew(struct restore);

	restore->change = (struct change){ api, call, &steps, .dry_run = request->dry_run };
	restore->stream = (struct rpc_stream){ .received = receive, .broken = abandon };
	restore->job = (struct job){ .work = read_image, .done = submit_if_readable };
	rpc_stream_begin(call, &restore->stream);
	receive(&restore->stream, request);
}
RPC_METHOD("Fleet/Restore", tierd__v1__restore_request, start_restore);
