#include "server/store/transaction.h"

#include <sys/statvfs.h>

#include "server/store/sql.h"

/* After a forced remount, ext4 lets an open file be overwritten and synced, but stores nothing. */
static bool is_on_read_only_disk(const char *path)
{
	struct statvfs disk;

	return !statvfs(path, &disk) && disk.f_flag & ST_RDONLY;
}

static bool only_forgets(const struct transaction *transaction)
{
	return transaction->edits.count == 1 && transaction->edits.items->kind == FORGET_ASSIGNMENT;
}

static int write_all(sqlite3 *db, struct transaction *transaction)
{
	if (sqlite3_db_readonly(db, "main"))
		return SQLITE_READONLY;
	if (!sql_run(db, "BEGIN"))
		return sqlite3_errcode(db);

	int result = tables_write(db, &transaction->edits);

	/* If the row had been replaced meanwhile, nothing has expired, and nothing is recorded. */
	if (!result && only_forgets(transaction) && !sqlite3_changes(db))
		history_list_free(&transaction->entries);
	if (!result)
		result = history_write(db, &transaction->entries, &transaction->terms);
	if (!result && !sql_run(db, "COMMIT"))
		result = sqlite3_errcode(db);
	if (result)
		sql_run(db, "ROLLBACK");
	return result;
}

static void work(struct job *job)
{
	struct transaction *transaction = container_of(job, struct transaction, job);
	sqlite3 *db = transaction->history->store->db;
	const char *path = sqlite3_db_filename(db, "main");

	if (is_on_read_only_disk(path)) {
		fail(&transaction->error, "cannot write to %s: its disk is read-only", path);
		return;
	}

	int result = write_all(db, transaction);

	transaction->succeeded = !result;
	if (result)
		fail(&transaction->error, "cannot write to %s: %s", path, sqlite3_errstr(result));
}

static void finish(struct job *job)
{
	struct transaction *transaction = container_of(job, struct transaction, job);

	if (transaction->succeeded)
		history_publish(transaction->history, &transaction->entries);
	transaction->finished(transaction);
}

void transaction_submit(struct history *history, struct transaction *transaction)
{
	struct worker *worker = &history->store->worker;
	bool is_awaited = !only_forgets(transaction);

	transaction->history = history;
	transaction->terms = history_terms_of(history);
	transaction->job = (struct job){ .work = work, .done = finish };
	if (is_awaited)
		history_flush(history);
	/* Go ahead of searches of the history, which may be long. */
	if (is_awaited && history->searches)
		worker_submit_first(worker, &transaction->job);
	else
		worker_submit(worker, &transaction->job);
}

void transaction_done(struct transaction *transaction)
{
	vec_free(&transaction->edits);
	history_list_free(&transaction->entries);
}
