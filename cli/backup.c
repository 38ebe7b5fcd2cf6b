/* backup.c - the commands backup and restore. */
#include "cli/difference.h"
#include "cli/json.h"
#include "cli/private_file.h"
#include "common/text.h"

enum {
	PIECE_BYTES = 512 << 10 /* of each message, under the server's limit of 1 MiB */
};

typedef VEC(uint8_t) byte_list;

static byte_list fetch_backup(struct invocation *invocation)
{
	Tierd__V1__BackupRequest message = TIERD__V1__BACKUP_REQUEST__INIT;
	byte_list image = { 0 };
	uint64_t total = 0;

	subscribe(invocation, "Fleet/Backup", &message.base);
	for (;;) {
		autoreply Tierd__V1__BackupPiece *piece =
			next_reply(invocation, &tierd__v1__backup_piece__descriptor);

		if (!piece)
			break;
		total = piece->total_bytes;
		vec_reserve(&image, image.count + piece->data.len + 1);
		if (image.items && piece->data.len)
			memcpy(image.items + image.count, piece->data.data, piece->data.len);
		image.count += piece->data.len;
	}
	if (!total || image.count != total)
		die_of_status(TIER_UNAVAILABLE, "tierd stopped before the backup was whole");
	return image;
}

static int back_up(struct invocation *invocation)
{
	const char *path = invocation->words[0];
	struct private_file file;
	char safe[PATH_MAX];

	private_file_check(path, true);

	autovec byte_list image = fetch_backup(invocation);

	private_file_open(&file, path, true);
	for (size_t done = 0; done < image.count;) {
		ssize_t written = write(file.fd, image.items + done, image.count - done);

		if (written < 0)
			private_file_fail(&file);
		done += written;
	}
	/* A pipe cannot be synced. */
	if (fsync(file.fd) && errno != EINVAL)
		private_file_fail(&file);
	private_file_commit(&file);
	text_escape(path, safe, sizeof(safe));
	if (file.is_stdout)
		return EXIT_SUCCESS;
	if (invocation->json)
		json_print(
			json_pack("{sssI}", "path", safe, "size_bytes", (json_int_t)image.count));
	else
		printf("%s holds the backup, of %s\n", safe, format_size(image.count).text);
	return EXIT_SUCCESS;
}

static const struct command backup_command = {
	.name = "backup",
	.arguments = "FILE",
	.summary = "copy the server's database while it runs",
	.help = "The copy is of one moment, and holds the classes, assignments, pauses,\n"
		"calibration and history. Only its owner can read it. It replaces FILE once it\n"
		"is whole.\n"
		"\nExample:\n"
		"  tierctl backup /var/backups/tierd.db\n",
	.order = 50,
	.least_words = 1,
	.most_words = 1,
	.run = back_up,
};
REGISTER_COMMAND(backup_command);

static int restore(struct invocation *invocation)
{
	Tierd__V1__RestoreRequest message = TIERD__V1__RESTORE_REQUEST__INIT;
	const char *path = invocation->words[0];
	autofclose FILE *file =
		strcmp(path, "-") ? fopen(path, "re") : fdopen(dup(STDIN_FILENO), "r");
	static uint8_t piece[PIECE_BYTES];
	message_list parts = { 0 };

	if (!file)
		die("cannot read %s: %m", path);
	message.dry_run = flag_value(invocation, "dry-run") != NULL;
	do {
		message.data = (ProtobufCBinaryData){ fread(piece, 1, sizeof(piece), file), piece };
		if (ferror(file))
			die("cannot read %s: %m", path);
		message.more = !feof(file);
		vec_push(&parts, pack(&message.base));
	} while (message.more);

	autoreply Tierd__V1__ApplyResponse *reply = request_in_parts(
		invocation, "Fleet/Restore", &parts, &tierd__v1__apply_response__descriptor);

	return print_difference(invocation, reply);
}

static const struct command restore_command = {
	.name = "restore",
	.arguments = "FILE",
	.summary = "replace the classes and assignments with a backup's",
	.help = "It is all or nothing, and the server goes on running. The backup's pauses are\n"
		"added to those in force. The history and the calibration stay as they are.\n"
		"\nExample:\n"
		"  tierctl restore --dry-run /var/backups/tierd.db\n",
	.order = 51,
	.least_words = 1,
	.most_words = 1,
	.flags = { { "dry-run", NULL, "show the difference, and change nothing" } },
	.run = restore,
};
REGISTER_COMMAND(restore_command);
