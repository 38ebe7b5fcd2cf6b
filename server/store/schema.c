#include "server/store/schema.h"

#include <sys/stat.h>

#include "common/alloc.h"
#include "server/store/sql.h"

enum {
	APPLICATION_ID = 0x74696572 /* "tier" */,
	BUSY_TIMEOUT_MS = 2000
};

const char *const schema_steps[] = {
	"CREATE TABLE classes ("
	" name TEXT PRIMARY KEY, priority INTEGER NOT NULL, weight REAL NOT NULL,"
	" tiers INTEGER NOT NULL, sample_interval_us INTEGER NOT NULL,"
	" demote_after_s INTEGER NOT NULL, swap_after_s INTEGER NOT NULL,"
	" window_ms INTEGER NOT NULL, promotion_target REAL NOT NULL,"
	" fast_min INTEGER, fast_max INTEGER, max_slowdown REAL, policy TEXT NOT NULL);"

	"CREATE TABLE assignments ("
	" kind TEXT NOT NULL, value TEXT NOT NULL, class TEXT NOT NULL, children INTEGER NOT NULL,"
	" by_admin INTEGER NOT NULL, uid INTEGER NOT NULL,"
	" boot_id TEXT NOT NULL, start_time INTEGER NOT NULL,"
	" fast_min INTEGER, fast_max INTEGER, max_slowdown REAL, policy TEXT NOT NULL,"
	" PRIMARY KEY (kind, value));"

	"CREATE TABLE latencies (node INTEGER PRIMARY KEY, latency_ns INTEGER NOT NULL);"

	"CREATE TABLE history ("
	" id INTEGER PRIMARY KEY AUTOINCREMENT, time_ms INTEGER NOT NULL, event TEXT NOT NULL,"
	" assignment TEXT NOT NULL, pid INTEGER NOT NULL, uid INTEGER NOT NULL,"
	" pid_namespace INTEGER NOT NULL, comm TEXT NOT NULL, class TEXT NOT NULL,"
	" fast_bytes INTEGER NOT NULL, slow_bytes INTEGER NOT NULL, swap_bytes INTEGER NOT NULL,"
	" promoted_bytes INTEGER NOT NULL, demoted_bytes INTEGER NOT NULL,"
	" paged_out_bytes INTEGER NOT NULL, slowdown REAL NOT NULL, detail TEXT NOT NULL);"
	"CREATE INDEX history_by_time ON history (time_ms);",

	/* The default is DROP_CACHE_AUTO. */
	"ALTER TABLE classes ADD drop_cache INTEGER NOT NULL DEFAULT 0;",

	/* user_id is a selector's qualifier, or -1. SQLite cannot alter a key in place. */
	"ALTER TABLE assignments RENAME TO old_assignments;"
	"CREATE TABLE assignments ("
	" kind TEXT NOT NULL, value TEXT NOT NULL, class TEXT NOT NULL, children INTEGER NOT NULL,"
	" by_admin INTEGER NOT NULL, uid INTEGER NOT NULL,"
	" boot_id TEXT NOT NULL, start_time INTEGER NOT NULL,"
	" fast_min INTEGER, fast_max INTEGER, max_slowdown REAL, policy TEXT NOT NULL,"
	" user_id INTEGER NOT NULL DEFAULT -1, PRIMARY KEY (kind, value, user_id));"
	"INSERT INTO assignments SELECT *, -1 FROM old_assignments ORDER BY rowid;"
	"DROP TABLE old_assignments;",
};

const int schema_version = ARRAY_SIZE(schema_steps);

static bool query_number(sqlite3 *db, const char *sql, int *number)
{
	autofinalize sqlite3_stmt *query = sql_prepare(db, sql);

	if (sqlite3_step(query) != SQLITE_ROW)
		return false;
	*number = sqlite3_column_int(query, 0);
	return true;
}

static bool unusable(sqlite3 *db, const char *path, struct error *error)
{
	int code = sqlite3_errcode(db);

	return fail(error, "cannot use %s: %s%s", path, sqlite3_errmsg(db),
		    code == SQLITE_CORRUPT || code == SQLITE_NOTADB
			    ? "; restore it, or move it away to start afresh"
			    : "");
}

static bool inspect(sqlite3 *db, const char *path, int newest, int *version, struct error *error)
{
	int application, tables, sound;

	if (!query_number(db, "PRAGMA application_id", &application) ||
	    !query_number(db, "PRAGMA user_version", version) ||
	    !query_number(db, "SELECT count(*) FROM sqlite_master", &tables) ||
	    !query_number(db, "SELECT quick_check = 'ok' FROM pragma_quick_check", &sound))
		return unusable(db, path, error);
	if (!sound)
		return fail(error, "%s is damaged; restore it, or move it away to start afresh",
			    path);
	if (*version < 0 || (application != APPLICATION_ID && (tables || application || *version)))
		return fail(error, "%s is not tierd's database", path);
	if (*version > newest)
		return fail(error, "%s is from a newer tierd (format %d; this one reads up to %d)",
			    path, *version, newest);
	return true;
}

static bool upgrade(sqlite3 *db, const char *path, const char *const *steps, int newest,
		    struct error *error)
{
	int version = 0;

	/* Closing would otherwise fold the log into a database that we have refused. */
	sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
	sqlite3_busy_timeout(db, BUSY_TIMEOUT_MS);
	if (!inspect(db, path, newest, &version, error))
		return false;
	if (!sql_run(db, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA "
			 "journal_size_limit = 4194304"))
		return unusable(db, path, error);
	for (; version < newest; version++) {
		autofree char *sql = xasprintf(
			"BEGIN; %s PRAGMA application_id = %d; PRAGMA user_version = %d; COMMIT",
			steps[version], APPLICATION_ID, version + 1);

		if (!sql_run(db, sql))
			return unusable(db, path, error);
	}
	sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
	return true;
}

sqlite3 *schema_open(const char *path, const char *const *steps, int version, struct error *error)
{
	sqlite3 *db;

	if (sqlite3_open(path, &db) == SQLITE_OK ? upgrade(db, path, steps, version, error)
						 : unusable(db, path, error))
		return db;
	sqlite3_close(db);
	return NULL;
}

/* Reading a log takes its index, which cannot be made now. With no log, the file is all there is.
 */
static char *read_only_uri(const char *path)
{
	autofree char *log_path = xasprintf("%s-wal", path);
	sqlite3_str *uri = sqlite3_str_new(NULL);
	struct stat log;

	sqlite3_str_appendall(uri, "file:");
	for (const char *at = path; *at; at++)
		sqlite3_str_appendf(uri, "%%%02x", (uint8_t)*at);
	sqlite3_str_appendall(uri, !stat(log_path, &log) && log.st_size ? "?readonly_shm=1"
									: "?immutable=1");
	return sqlite3_str_finish(uri);
}

/*
 * A database that cannot be written cannot be upgraded. A temporary view, which lives in memory
 * and hides the table of its name, shows it as the steps would have left it.
 */
static bool present_as(sqlite3 *db, int found, int version)
{
	static const char *const stand_ins[ARRAY_SIZE(schema_steps)] = {
		[1] = "CREATE TEMP VIEW classes AS SELECT *, 0 AS drop_cache FROM main.classes",
		[2] = "CREATE TEMP VIEW assignments AS SELECT *, -1 AS user_id FROM "
		      "main.assignments",
	};
	bool good = sql_run(db, "PRAGMA temp_store = MEMORY");

	for (; good && found < version; found++)
		good = stand_ins[found] && sql_run(db, stand_ins[found]);
	return good;
}

sqlite3 *schema_open_to_read(const char *path, int version)
{
	char *uri = read_only_uri(path);
	struct error ignored;
	sqlite3 *db;
	int found = 0;

	if (sqlite3_open_v2(uri, &db, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, NULL) != SQLITE_OK ||
	    !inspect(db, path, version, &found, &ignored) || !present_as(db, found, version))
		sqlite3_close(take_pointer(db));
	sqlite3_free(uri);
	return db;
}
