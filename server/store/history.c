#include "server/store/history.h"

#include "common/clock.h"
#include "common/text.h"
#include "server/base/log.h"
#include "server/store/sql.h"

enum {
	/*
	 * Observations are written in batches of up to this many. With more batches than the second
	 * number waiting for the disk, new entries are dropped, which bounds the memory that a slow
	 * disk costs.
	 */
	BATCH_ENTRIES = 512,
	MAX_BATCHES_WAITING = 64
};

#define COLUMNS                                                                              \
	"time_ms, event, assignment, pid, uid, pid_namespace, comm, class, fast_bytes, "     \
	"slow_bytes, swap_bytes, promoted_bytes, demoted_bytes, paged_out_bytes, slowdown, " \
	"detail, kind, change"

struct batch {
	struct job job;
	struct history *history;
	history_list entries;
	struct history_terms terms;
	struct error failure;
};

void history_list_add_copy(history_list *list, const struct history_entry *entry)
{
	vec_push(list, *entry);
	if (entry->change)
		vec_last(list)->change = xmemdup(entry->change, entry->change_size);
}

void history_list_free(history_list *list)
{
	vec_each(entry, list)
		free(entry->change);
	vec_free(list);
}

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
	put_integer(&row, entry->kind);
	put_blob(&row, entry->change, entry->change_size);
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
	entry.kind = get_integer(row);
	entry.change = get_blob(row, &entry.change_size);
	return entry;
}

/*
 * At most about twice as many entries expire as were added, so a jump of the clock cannot empty the
 * history.
 */
static bool prune(sqlite3 *db, const history_list *added, const struct history_terms *terms)
{
	bool grew[ENTRY_KINDS] = { 0 };

	vec_each(entry, added)
		grew[entry->kind] = true;
	for (int kind = 0; kind < ENTRY_KINDS; kind++) {
		autofree char *by_count = xasprintf(
			"DELETE FROM history WHERE id IN (SELECT id FROM history WHERE kind = %d "
			"ORDER BY id LIMIT (SELECT max(entries - %lld, 0) FROM history_kinds "
			"WHERE kind = %d))",
			kind, (long long)terms->max_rows, kind);

		if (grew[kind] && !sql_run(db, by_count))
			return false;
	}

	autofree char *by_age = xasprintf(
		"DELETE FROM history WHERE id IN (SELECT id FROM history WHERE time_ms < %lld "
		"ORDER BY time_ms LIMIT %zu)",
		(long long)(unix_time_ms() - terms->retention_ms), 2 * added->count + 16);

	return sql_run(db, by_age);
}

/*
 * A "managed" entry may be pruned long before its process ends, so live processes have a table of
 * their own.
 */
static bool track_process(sqlite3 *db, const struct history_entry *entry, const char *boot_id)
{
	bool managed = !strcmp(entry->event, "managed");

	if (!managed && strcmp(entry->event, "released"))
		return true;

	autofinalize sqlite3_stmt *statement =
		sql_prepare(db, managed ? "REPLACE INTO processes VALUES (?,?,?,?,?,?,?,?)"
					: "DELETE FROM processes WHERE pid = ?");
	struct row row = { statement, 0 };

	put_integer(&row, entry->pid);
	put_text(&row, boot_id);
	put_integer(&row, entry->start_time);
	put_integer(&row, entry->uid);
	put_integer(&row, entry->pid_namespace);
	put_text(&row, entry->comm);
	put_text(&row, entry->assignment);
	put_text(&row, entry->class_name);
	return sqlite3_step(statement) == SQLITE_DONE;
}

int history_write(sqlite3 *db, history_list *entries, const struct history_terms *terms)
{
	autofinalize sqlite3_stmt *statement =
		sql_prepare(db, "INSERT INTO history (" COLUMNS
				") VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)");

	vec_each(entry, entries) {
		if (!statement || !insert(statement, entry))
			return sqlite3_errcode(db) ?: SQLITE_ERROR;
		entry->id = sqlite3_last_insert_rowid(db);
		if (!track_process(db, entry, terms->boot_id))
			return sqlite3_errcode(db) ?: SQLITE_ERROR;
	}
	return prune(db, entries, terms) ? SQLITE_OK : sqlite3_errcode(db);
}

struct history_terms history_terms_of(const struct history *history)
{
	return (struct history_terms){ .retention_ms = history->config->history_retention_s * 1000,
				       .max_rows = history->config->history_rows,
				       .boot_id = history->boot_id };
}

void history_publish(struct history *history, const history_list *entries)
{
	vec_each(entry, entries)
		history->sequence = MAX(history->sequence, entry->id);
	if (history->on_stored)
		history->on_stored(entries);
}

static void write_batch(struct job *job)
{
	struct batch *batch = container_of(job, struct batch, job);
	sqlite3 *db = batch->history->store->db;
	/* No caller waits for these rows, so they need no fsync of their own. */
	bool begun = sql_run(db, "PRAGMA synchronous = NORMAL; BEGIN");
	int result = sqlite3_errcode(db);

	if (begun)
		result = history_write(db, &batch->entries, &batch->terms);

	if (result || !sql_run(db, "COMMIT")) {
		fail(&batch->failure, "history is not being recorded: %s",
		     sqlite3_errstr(result ?: sqlite3_errcode(db)));
		sql_run(db, "ROLLBACK");
		vec_each(entry, &batch->entries)
			entry->id = 0;
	}
	sql_run(db, "PRAGMA synchronous = FULL");
}

static void finish_batch(struct job *job)
{
	struct batch *batch = container_of(job, struct batch, job);

	if (*batch->failure.text && !*batch->history->failure.text)
		log_warning("%s", batch->failure.text);
	batch->history->failure = batch->failure;
	history_publish(batch->history, &batch->entries);
	history_list_free(&batch->entries);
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
		.entries = history->unwritten,
		.terms = history_terms_of(history),
	};
	history->unwritten = (history_list){ 0 };
	worker_submit(&history->store->worker, &batch->job);
}

static void flush_posted(struct task *task)
{
	struct history *history = container_of(task, struct history, flush);

	history->flush_is_posted = false;
	history_flush(history);
}

void history_append(struct history *history, const struct history_entry *entry)
{
	if (history->unwritten.count >= BATCH_ENTRIES)
		history_flush(history);
	if (history->unwritten.count < BATCH_ENTRIES)
		vec_push(&history->unwritten, *entry);
	if (history->on_stored && !history->flush_is_posted) {
		history->flush_is_posted = true;
		history->flush.run = flush_posted;
		loop_post(history->store->worker.loop, &history->flush);
	}
}

static void run_query(struct job *job)
{
	struct history_query *query = container_of(job, struct history_query, job);
	sqlite3 *db = query->history->store->db;
	/* A unary + keeps SQLite from using that column's index, so it walks the ids in order. */
	autofree char *sql = xasprintf(
		"SELECT id, " COLUMNS " FROM history WHERE id < ?1 AND +time_ms BETWEEN ?2 AND ?3"
		" AND (?4 IN (0, pid) OR (pid = 0 AND assignment = 'pid=' || ?4))"
		" AND ?5 IN ('', assignment) AND (?6 OR (uid = ?7 AND ?8 IN (0, pid_namespace)))"
		" AND id > ?10 AND +kind >= ?11 ORDER BY id %s LIMIT ?9",
		query->oldest_first ? "ASC" : "DESC");
	autofree char *trimmed = xasprintf(
		"SELECT max(trimmed) FROM history_kinds WHERE kind >= %d", query->changes_only);
	autofinalize sqlite3_stmt *statement = sql_prepare(db, sql);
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
	put_integer(&row, query->after_id);
	put_integer(&row, query->changes_only);
	while ((result = next_row(&row)) == SQLITE_ROW)
		vec_push(&query->entries, get_entry(&row));
	query->succeeded = result == SQLITE_DONE && sql_number(db, trimmed, &query->trimmed);
	if (!query->succeeded)
		fail(&query->error, "cannot read the history: %s", sqlite3_errmsg(db));
}

static void finish_query(struct job *job)
{
	struct history_query *query = container_of(job, struct history_query, job);

	query->history->searches--;
	query->finished(query);
}

void history_search(struct history *history, struct history_query *query)
{
	history_flush(history);
	history->searches++;
	query->history = history;
	query->job = (struct job){ .work = run_query, .done = finish_query };
	worker_submit(&history->store->worker, &query->job);
}
