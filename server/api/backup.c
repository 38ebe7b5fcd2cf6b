/* backup.c - Fleet/Backup. */
#include "server/store/backup.h"

#include "server/api/access.h"
#include "tierd/v1/fleet.pb-c.h"

enum {
	PIECE_BYTES = 512 << 10, /* of each message: larger takes fewer, and more memory */
	MAX_BACKUPS = 4		 /* at a time: each is held in memory */
};

struct backup {
	struct job job;
	struct rpc_stream stream;
	struct rpc_call *call;
	sqlite3 *db;
	uint8_t *image;
	size_t size, sent;
	struct error error;
};

static unsigned nr_backups;

static void free_backup(struct backup *backup)
{
	nr_backups--;
	sqlite3_free(backup->image);
	free(backup);
}

static void end_backup(struct rpc_stream *stream)
{
	struct backup *backup = container_of(stream, struct backup, stream);

	rpc_end(backup->call);
	free_backup(backup);
}

static void send_piece(struct rpc_stream *stream)
{
	struct backup *backup = container_of(stream, struct backup, stream);
	Tierd__V1__BackupPiece piece = TIERD__V1__BACKUP_PIECE__INIT;

	if (backup->sent == backup->size || !rpc_can_send(backup->call)) {
		end_backup(stream);
		return;
	}
	piece.data.data = backup->image + backup->sent;
	piece.data.len = MIN(backup->size - backup->sent, PIECE_BYTES);
	piece.total_bytes = backup->size;
	backup->sent += piece.data.len;
	rpc_send(backup->call, &piece.base);
}

static void copy_database(struct job *job)
{
	struct backup *backup = container_of(job, struct backup, job);

	backup->image = backup_make(backup->db, &backup->size, &backup->error);
}

static void start_sending(struct job *job)
{
	struct backup *backup = container_of(job, struct backup, job);

	if (!backup->image) {
		rpc_fail(backup->call, GRPC_STATUS_UNAVAILABLE, "%s", backup->error.text);
		free_backup(backup);
		return;
	}
	rpc_stream_begin(backup->call, &backup->stream);
	send_piece(&backup->stream);
}

static void start_backup(struct api *api, struct rpc_call *call,
			 const void *message unused_parameter)
{
	if (!require_admin(api, call, "back the database up") || !require_store(api, call))
		return;
	if (nr_backups == MAX_BACKUPS) {
		rpc_fail(call, GRPC_STATUS_RESOURCE_EXHAUSTED,
			 "%d backups are under way; try again", MAX_BACKUPS);
		return;
	}

	struct backup *backup = xnew(struct backup);

	nr_backups++;
	backup->job = (struct job){ .work = copy_database, .done = start_sending };
	backup->stream = (struct rpc_stream){ .sent = send_piece, .broken = end_backup };
	backup->call = call;
	backup->db = api->store->db;
	history_flush(api->workloads->history);
	worker_submit(&api->store->worker, &backup->job);
}
RPC_METHOD("Fleet/Backup", tierd__v1__backup_request, start_backup);
