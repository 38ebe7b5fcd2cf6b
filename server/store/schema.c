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

	"ALTER TABLE classes ADD owner TEXT NOT NULL DEFAULT '';"
	"ALTER TABLE assignments ADD owner TEXT NOT NULL DEFAULT '';"
	"ALTER TABLE assignments ADD spelling TEXT NOT NULL DEFAULT '';"
	"ALTER TABLE assignments ADD unset_limits INTEGER NOT NULL DEFAULT 0;"

	"CREATE TABLE pauses ("
	" kind TEXT NOT NULL, value TEXT NOT NULL, user_id INTEGER NOT NULL, boot_id TEXT NOT NULL,"
	" start_time INTEGER NOT NULL, drain INTEGER NOT NULL, reason TEXT NOT NULL,"
	" PRIMARY KEY (kind, value, user_id));"

	/* Those that have a "managed" entry, and no "released" one yet. */
	"CREATE TABLE processes ("
	" pid INTEGER PRIMARY KEY, boot_id TEXT NOT NULL, start_time INTEGER NOT NULL,"
	" uid INTEGER NOT NULL, pid_namespace INTEGER NOT NULL, comm TEXT NOT NULL,"
	" assignment TEXT NOT NULL, class TEXT NOT NULL);"

	/* kind is an enum entry_kind, and change a packed tierd.v1.Change. */
	"ALTER TABLE history ADD kind INTEGER NOT NULL DEFAULT 0;"
	"ALTER TABLE history ADD change BLOB;"
	"UPDATE history SET kind = 2 WHERE event IN ('set', 'cleared');"
	"CREATE INDEX history_by_kind ON history (kind);"

	/* How many entries of each kind there are, and the newest that has been removed. */
	"CREATE TABLE history_kinds ("
	" kind INTEGER PRIMARY KEY, entries INTEGER NOT NULL, trimmed INTEGER NOT NULL);"
	"INSERT INTO history_kinds SELECT column1,"
	" (SELECT count(*) FROM history WHERE kind = column1),"
	" (SELECT coalesce(min(id), 1) - 1 FROM history) FROM (VALUES (0), (1), (2));"
	"CREATE TRIGGER entry_added AFTER INSERT ON history BEGIN"
	" UPDATE history_kinds SET entries = entries + 1 WHERE kind = new.kind; END;"
	"CREATE TRIGGER entry_removed AFTER DELETE ON history BEGIN"
	" UPDATE history_kinds SET entries = entries - 1, trimmed = max(trimmed, old.id)"
	" WHERE kind = old.kind; END;",
};

const int schema_version = ARRAY_SIZE(schema_steps);

static bool unusable(sqlite3 *db, const char *path, struct error *error)
{
	int code = sqlite3_errcode(db);

	return fail(error, "cannot use %s: %s%s", path, sqlite3_errmsg(db),
		    code == SQLITE_CORRUPT || code == SQLITE_NOTADB
			    ? "; restore it, or move it away to start afresh"
			    : "");
}

static bool inspect(sqlite3 *db, const char *path, int newest, int64_t *version,
		    struct error *error)
{
	int64_t application, tables, sound;

	if (!sql_number(db, "PRAGMA application_id", &application) ||
	    !sql_number(db, "PRAGMA user_version", version) ||
	    !sql_number(db, "SELECT count(*) FROM sqlite_master", &tables) ||
	    !sql_number(db, "SELECT quick_check = 'ok' FROM pragma_quick_check", &sound))
		return unusable(db, path, error);
	if (!sound)
		return fail(error, "%s is damaged; restore it, or move it away to start afresh",
			    path);
	if (*version < 0 || (application != APPLICATION_ID && (tables || application || *version)))
		return fail(error, "%s is not tierd's database", path);
	if (*version > newest)
		return fail(error, "%s is from a newer tierd (format %d; this one reads up to %d)",
			    path, (int)*version, newest);
	return true;
}

static bool upgrade(sqlite3 *db, const char *path, const char *const *steps, int newest,
		    struct error *error)
{
	int64_t version = 0;

	/*
	 * Closing would otherwise checkpoint the write-ahead log into a database that we have
	 * refused.
	 */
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
			steps[version], APPLICATION_ID, (int)version + 1);

		if (!sql_run(db, sql))
			return unusable(db, path, error);
	}
	sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
	return true;
}

sqlite3 *schema_open(const char *path, const char *const *steps, int version, struct error *error)
{
	sqlite3 *db;

	if (sqlite3_open(path, &db) != SQLITE_OK)
		unusable(db, path, error);
	else if (upgrade(db, path, steps, version, error))
		return db;
	sqlite3_close(db);
	return NULL;
}

/*
 * Reading a write-ahead log needs its index, which cannot be created now. With no log, the file can
 * be opened as immutable.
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
static bool present_as(sqlite3 *db, int64_t found, int version)
{
	autofree char *views = xasprintf(
		"CREATE TEMP VIEW classes AS SELECT *, %s '' AS owner FROM main.classes;"
		"CREATE TEMP VIEW assignments AS SELECT *, %s '' AS owner, '' AS spelling,"
		" 0 AS unset_limits FROM main.assignments;"
		"CREATE TEMP VIEW history AS SELECT *, 2 * (event IN ('set', 'cleared')) AS kind,"
		" NULL AS change FROM main.history;"
		"CREATE TEMP VIEW history_kinds AS SELECT 2 AS kind, min(id) - 1 AS trimmed"
		" FROM main.history;"
		"CREATE TEMP TABLE pauses (kind, value, user_id, boot_id, start_time, drain, "
		"reason)",
		found < 2 ? "0 AS drop_cache," : "", found < 3 ? "-1 AS user_id," : "");

	if (!sql_run(db, "PRAGMA temp_store = MEMORY"))
		return false;
	if (found == version)
		return true;
	return found && sql_run(db, views);
}

sqlite3 *schema_open_to_read(const char *path, int version)
{
	char *uri = read_only_uri(path);
	struct error ignored;
	sqlite3 *db;
	int64_t found = 0;

	if (sqlite3_open_v2(uri, &db, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, NULL) != SQLITE_OK ||
	    !inspect(db, path, version, &found, &ignored) || !present_as(db, found, version))
		sqlite3_close(take_pointer(db));
	sqlite3_free(uri);
	return db;
}

sqlite3 *schema_open_image(uint8_t *image, size_t size, const char *name, struct error *error)
{
	enum {
		WRITE_FORMAT_AT = 18,
		READ_FORMAT_AT = 19,
		WITHOUT_LOG = 1
	};
	int64_t application = 0;
	sqlite3 *db;

	/* A database in memory cannot have a write-ahead log. */
	if (size > READ_FORMAT_AT)
		image[WRITE_FORMAT_AT] = image[READ_FORMAT_AT] = WITHOUT_LOG;
	sqlite3_open(":memory:", &db);
	sqlite3_db_config(db, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
	if (sqlite3_deserialize(db, "main", image, size, size,
				SQLITE_DESERIALIZE_FREEONCLOSE | SQLITE_DESERIALIZE_RESIZEABLE) ||
	    !sql_number(db, "PRAGMA application_id", &application) || application != APPLICATION_ID)
		fail(error, "%s is cut short, or is not tierd's database", name);
	else if (upgrade(db, name, schema_steps, schema_version, error))
		return db;
	sqlite3_close(db);
	return NULL;
}
