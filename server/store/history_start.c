/* history_start.c - taking the history over from an earlier server. */
#include "common/clock.h"
#include "common/text.h"
#include "server/store/history.h"
#include "server/store/sql.h"

/* More than the entries that a power failure can lose after a watcher has seen their numbers. */
#define SEQUENCE_GAP 1000000

/*
 * No sequence number may be given out twice, even by a database that is new or was restored from a
 * backup. So numbering resumes from the time in microseconds. Such a database also counts
 * everything before that as trimmed, since it cannot say what came in between.
 */
static void skip_ahead(sqlite3 *db, int64_t last)
{
	int64_t is_backup = 0;

	sql_number(db, "SELECT count(*) FROM sqlite_master WHERE name = 'backup'", &is_backup);

	long long next = MAX(last + SEQUENCE_GAP, unix_time_ms() * 1000);
	autofree char *sql = xasprintf("BEGIN; DELETE FROM sqlite_sequence WHERE name = 'history';"
				       "INSERT INTO sqlite_sequence VALUES ('history', %lld);"
				       "UPDATE history_kinds SET trimmed = %lld WHERE %d;"
				       "DROP TABLE IF EXISTS backup; COMMIT",
				       next, next, is_backup || !last);

	if (!sql_run(db, sql))
		sql_run(db, "ROLLBACK");
}

static void read_unreleased(sqlite3 *db, const char *boot_id, history_list *unreleased)
{
	autofinalize sqlite3_stmt *query = sql_prepare(db, "SELECT * FROM processes ORDER BY pid");
	struct row row = { query, 0 };

	while (next_row(&row) == SQLITE_ROW) {
		struct history_entry entry = { .pid = get_integer(&row) };
		bool is_of_this_boot = !strcmp(get_text(&row), boot_id);
		uint64_t start_time = get_integer(&row);

		entry.start_time = is_of_this_boot ? start_time : 0;
		entry.uid = get_integer(&row);
		entry.pid_namespace = get_integer(&row);
		text_copy(entry.comm, get_text(&row));
		text_copy(entry.assignment, get_text(&row));
		text_copy(entry.class_name, get_text(&row));
		vec_push(unreleased, entry);
	}
}

void history_start(struct history *history, history_list *unreleased)
{
	static const char last[] = "SELECT seq FROM sqlite_sequence WHERE name = 'history'";
	sqlite3 *db = history->store->db;

	sql_number(db, last, &history->sequence);
	skip_ahead(db, history->sequence);
	sql_number(db, last, &history->sequence);
	read_unreleased(db, history->boot_id, unreleased);
}
