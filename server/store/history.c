#include "server/store/history.h"

#include "common/clock.h"
#include "common/text.h"
#include "server/base/log.h"
#include "server/store/sql.h"

enum {
	BATCH_ENTRIES = 512,
	MAX_BATCHES_WAITING = 64
};

#define COLUMNS                                                                          \
	"time_ms, event, assignment, pid, uid, pid_namespace, comm, class, fast_bytes, " \
	"slow_bytes, swap_bytes, promoted_bytes, demoted_bytes, paged_out_bytes, slowdown, detail"

struct batch {
	struct job job;
	struct history *history;
	sqlite3 *db;
	history_list entries;
	int64_t retention_ms, most_rows;
	struct error failure;
};

static bool insert(sqlite3_stmt *statement, const struct history_entry *entry)
{
	struct row row = { statement, 0 };

	sqlite3_reset(statement);
	put_integer(&row, entry->time_ms);
	put_text(&row, entry->event);
	put_text(&row, entry->assignment);
	put_integer(&row, entry->pid);
	put_integer(&row, entry->uid);
	put_integer(&row, entry->pid_namespace);
	put_text(&row, entry->comm);
	put_text(&row, entry->class_name);
	put_integer(&row, entry->fast_bytes);
	put_integer(&row, entry->slow_bytes);
	put_integer(&row, entry->swap_bytes);
	put_integer(&row, entry->promoted_bytes);
	put_integer(&row, entry->demoted_bytes);
	put_integer(&row, entry->paged_out_bytes);
	put_real(&row, entry->slowdown);
	put_text(&row, entry->detail);
	return sqlite3_step(statement) == SQLITE_DONE;
}

static struct history_entry get_entry(struct row *row)
{
	struct history_entry entry = { .id = get_integer(row) };

	entry.time_ms = get_integer(row);
	text_copy(entry.event, get_text(row));
	text_copy(entry.assignment, get_text(row));
	entry.pid = get_integer(row);
	entry.uid = get_integer(row);
	entry.pid_namespace = get_integer(row);
	text_copy(entry.comm, get_text(row));
	text_copy(entry.class_name, get_text(row));
	entry.fast_bytes = get_integer(row);
	entry.slow_bytes = get_integer(row);
	entry.swap_bytes = get_integer(row);
	entry.promoted_bytes = get_integer(row);
	entry.demoted_bytes = get_integer(row);
	entry.paged_out_bytes = get_integer(row);
	entry.slowdown = get_real(row);
	text_copy(entry.detail, get_text(row));
	return entry;
}

/* Age removes no more than twice what is added, so that a clock that jumps cannot empty it. */
static bool prune(const struct batch *batch)
{
	autofree char *sql = xasprintf(
		"DELETE FROM history WHERE id <= (SELECT max(id) FROM history) - %lld;"
		"DELETE FROM history WHERE id IN (SELECT id FROM history WHERE time_ms < %lld "
		"ORDER BY time_ms LIMIT %zu)",
		(long long)batch->most_rows, (long long)(unix_time_ms() - batch->retention_ms),
		2 * batch->entries.count + 16);

	return sql_run(batch->db, sql);
}

static void write_batch(struct job *job)
{
	struct batch *batch = container_of(job, struct batch, job);
	autofinalize sqlite3_stmt *statement =
		sql_prepare(batch->db, "INSERT INTO history (" COLUMNS
				       ") VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)");
	/* Nobody was promised these rows, so they need not wait for the disk. */
	bool good = sql_run(batch->db, "PRAGMA synchronous = NORMAL; BEGIN");

	vec_each(entry, &batch->entries)
		good = good && insert(statement, entry);
	if (!good || !prune(batch) || !sql_run(batch->db, "COMMIT")) {
		fail(&batch->failure, "history is not being recorded: %s",
		     sqlite3_errmsg(batch->db));
		sqlite3_reset(statement);
		sql_run(batch->db, "ROLLBACK");
	}
	sql_run(batch->db, "PRAGMA synchronous = FULL");
}

static void finish_batch(struct job *job)
{
	struct batch *batch = container_of(job, struct batch, job);

	if (*batch->failure.text && !*batch->history->failure.text)
		log_warning("%s", batch->failure.text);
	batch->history->failure = batch->failure;
	vec_free(&batch->entries);
	free(batch);
}

void history_flush(struct history *history)
{
	if (!history->unwritten.count || history->store->worker.pending > MAX_BATCHES_WAITING)
		return;

	struct batch *batch = xnew(struct batch);

	*batch = (struct batch){
		.job = { .work = write_batch, .done = finish_batch },
		.history = history,
		.db = history->store->db,
		.entries = history->unwritten,
		.retention_ms = history->config->history_retention_s * 1000,
		.most_rows = history->config->history_rows,
	};
	history->unwritten = (history_list){ 0 };
	worker_submit(&history->store->worker, &batch->job);
}

void history_append(struct history *history, const struct history_entry *entry)
{
	if (history->unwritten.count >= BATCH_ENTRIES)
		history_flush(history);
	if (history->unwritten.count < BATCH_ENTRIES)
		vec_push(&history->unwritten, *entry);
}

static void run_query(struct job *job)
{
	struct history_query *query = container_of(job, struct history_query, job);
	autofinalize sqlite3_stmt *statement = sql_prepare(
		query->db,
		"SELECT id, " COLUMNS " FROM history WHERE id < ?1 AND +time_ms BETWEEN ?2 AND ?3"
		" AND (?4 IN (0, pid) OR (event = 'service' AND assignment = 'pid=' || ?4))"
		" AND ?5 IN ('', assignment)"
		" AND (?6 OR (uid = ?7 AND ?8 IN (0, pid_namespace))) ORDER BY id DESC LIMIT ?9");
	struct row row = { statement, 0 };
	int result;

	put_integer(&row, query->before_id ?: INT64_MAX);
	put_integer(&row, query->since_ms);
	put_integer(&row, query->until_ms ?: INT64_MAX);
	put_integer(&row, query->pid);
	put_text(&row, query->assignment);
	put_integer(&row, query->everyone);
	put_integer(&row, query->uid);
	put_integer(&row, query->pid_namespace);
	put_integer(&row, query->limit);
	while ((result = next_row(&row)) == SQLITE_ROW)
		vec_push(&query->entries, get_entry(&row));
	query->succeeded =
		result == SQLITE_DONE ||
		fail(&query->error, "cannot read the history: %s", sqlite3_errmsg(query->db));
}

static void finish_query(struct job *job)
{
	struct history_query *query = container_of(job, struct history_query, job);

	query->finished(query);
}

void history_search(struct history *history, struct history_query *query)
{
	history_flush(history);
	query->db = history->store->db;
	query->job = (struct job){ .work = run_query, .done = finish_query };
	worker_submit(&history->store->worker, &query->job);
}
