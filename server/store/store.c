#include "server/store/store.h"

#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "common/text.h"
#include "server/base/files.h"
#include "server/base/log.h"
#include "server/store/schema.h"
#include "server/store/sql.h"

#define LIMIT_COLUMNS "fast_min, fast_max, max_slowdown, policy"
#define CLASS_COLUMNS                                                                       \
	"name, priority, weight, tiers, sample_interval_us, demote_after_s, swap_after_s, " \
	"window_ms, promotion_target, drop_cache, " LIMIT_COLUMNS
#define ASSIGNMENT_COLUMNS                                                   \
	"kind, value, class, children, by_admin, uid, boot_id, start_time, " \
	"user_id, " LIMIT_COLUMNS

static void put_limits(struct row *row, const struct limits *limits)
{
	put_integer(row, limits->fast_min);
	keep_if(row, limits->has_fast_min);
	put_integer(row, limits->fast_max);
	keep_if(row, limits->has_fast_max);
	put_real(row, limits->max_slowdown);
	keep_if(row, limits->has_max_slowdown);
	put_text(row, limits->policy);
}

static void get_limits(struct row *row, struct limits *limits)
{
	limits->has_fast_min = row_has(row);
	limits->fast_min = get_integer(row);
	limits->has_fast_max = row_has(row);
	limits->fast_max = get_integer(row);
	limits->has_max_slowdown = row_has(row);
	limits->max_slowdown = get_real(row);
	text_copy(limits->policy, get_text(row));
}

static void put_class(struct row *row, const struct qos_class *class)
{
	put_text(row, class->name);
	put_integer(row, class->priority);
	put_real(row, class->weight);
	put_integer(row, class->tiers);
	put_integer(row, class->sample_interval_us);
	put_integer(row, class->demote_after_s);
	put_integer(row, class->swap_after_s);
	put_integer(row, class->window_ms);
	put_real(row, class->promotion_target);
	put_integer(row, class->drop_cache);
	put_limits(row, &class->limits);
}

static struct qos_class get_class(struct row *row)
{
	struct qos_class class = { 0 };

	text_copy(class.name, get_text(row));
	class.priority = get_integer(row);
	class.weight = get_real(row);
	class.tiers = get_integer(row);
	class.sample_interval_us = get_integer(row);
	class.demote_after_s = get_integer(row);
	class.swap_after_s = get_integer(row);
	class.window_ms = get_integer(row);
	class.promotion_target = get_real(row);
	class.drop_cache = get_integer(row);
	get_limits(row, &class.limits);
	return class;
}

static void put_assignment(struct row *row, const struct stored_assignment *assignment)
{
	const struct selector *selector = &assignment->rule.selector;

	put_text(row, selector_key(selector->kind));
	put_text(row, selector->value);
	put_text(row, assignment->rule.class_name);
	put_integer(row, assignment->rule.children);
	put_integer(row, assignment->by_admin);
	put_integer(row, assignment->uid);
	put_text(row, assignment->boot_id);
	put_integer(row, assignment->start_time);
	put_integer(row, selector->has_user ? (int64_t)selector->uid : -1);
	put_limits(row, &assignment->rule.limits);
}

static bool get_assignment(struct row *row, struct stored_assignment *assignment)
{
	enum selector_kind kind = selector_kind_named(get_text(row));
	struct error ignored;

	if (!kind || !selector_set(&assignment->rule.selector, kind, get_text(row), &ignored))
		return false;
	text_copy(assignment->rule.class_name, get_text(row));
	assignment->rule.children = get_integer(row);
	assignment->by_admin = get_integer(row);
	assignment->uid = get_integer(row);
	text_copy(assignment->boot_id, get_text(row));
	assignment->start_time = get_integer(row);

	int64_t uid = get_integer(row);

	get_limits(row, &assignment->rule.limits);
	return uid < 0 || selector_set_uid(&assignment->rule.selector, uid, &ignored);
}

static bool load(sqlite3 *db, class_list *classes, stored_assignment_list *assignments)
{
	autofinalize sqlite3_stmt *class_query =
		sql_prepare(db, "SELECT " CLASS_COLUMNS " FROM classes");
	autofinalize sqlite3_stmt *assignment_query =
		sql_prepare(db, "SELECT " ASSIGNMENT_COLUMNS " FROM assignments");
	struct row row = { class_query, 0 };
	int result;

	while ((result = next_row(&row)) == SQLITE_ROW)
		vec_push(classes, get_class(&row));
	if (result != SQLITE_DONE)
		return false;
	row.statement = assignment_query;
	while ((result = next_row(&row)) == SQLITE_ROW) {
		struct stored_assignment assignment = { 0 };

		if (get_assignment(&row, &assignment))
			vec_push(assignments, assignment);
	}
	return result == SQLITE_DONE;
}

static int make_directories(const char *path)
{
	autofree char *partial = xstrdup(path);

	for (char *slash = partial; *slash && (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(partial, 0755);
		*slash = '/';
	}
	return mkdir(path, 0700) && errno != EEXIST ? -errno : open_directory(AT_FDCWD, "%s", path);
}

bool store_open(struct store *store, const char *directory, class_list *classes,
		stored_assignment_list *assignments, struct error *error)
{
	autofree char *path = xasprintf("%s/tierd.db", directory);

	*store = (struct store){ .lock_fd = make_directories(directory) };
	if (store->lock_fd < 0)
		return fail(error, "cannot use the state directory %s: %s", directory,
			    strerror(-store->lock_fd));
	if (flock(store->lock_fd, LOCK_EX | LOCK_NB))
		return errno == EWOULDBLOCK
			       ? fail(error,
				      "another server is already using the state directory %s",
				      directory)
			       : fail(error, "cannot lock %s: %m", directory);
	store->db = schema_open(path, schema_steps, schema_version, error);
	/* A full or read-only disk is no reason to stop tiering. */
	store->db = store->db ?: schema_open_to_read(path, schema_version);
	if (store->db && sqlite3_db_readonly(store->db, "main")) {
		fail(&store->failure,
		     "%s cannot be written (is its disk full or read-only?); changes are refused "
		     "until tierd is restarted",
		     path);
		log_warning("%s", store->failure.text);
	}
	return store->db &&
	       (load(store->db, classes, assignments) ||
		fail(error, "%s is damaged; restore it, or move it away to start afresh", path));
}

void store_close(struct store *store)
{
	worker_stop(&store->worker, -1);
	sqlite3_close(take_pointer(store->db));
	close_fd(&store->lock_fd);
}

/* After a forced remount, ext4 lets an open file be overwritten and synced, but stores nothing. */
static bool is_on_read_only_disk(const char *path)
{
	struct statvfs disk;

	return !statvfs(path, &disk) && disk.f_flag & ST_RDONLY;
}

static void write_change(struct job *job)
{
	static const char *const statements[] = {
		[SAVE_CLASS] = "REPLACE INTO classes (" CLASS_COLUMNS
			       ") VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
		[DELETE_CLASS] = "DELETE FROM classes WHERE name = ?1",
		[SAVE_ASSIGNMENT] = "REPLACE INTO assignments (" ASSIGNMENT_COLUMNS
				    ") VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?)",
		[DELETE_ASSIGNMENT] = ("DELETE FROM assignments WHERE kind = ?1 AND value = ?2 AND "
				       "start_time = ?8 AND user_id = ?9"),
		[FORGET_ASSIGNMENT] = ("DELETE FROM assignments WHERE kind = ?1 AND value = ?2 AND "
				       "start_time = ?8 AND by_admin = ?5 AND uid = ?6"),
	};
	struct store_change *change = container_of(job, struct store_change, job);
	autofinalize sqlite3_stmt *statement = sql_prepare(change->db, statements[change->kind]);
	const char *path = sqlite3_db_filename(change->db, "main");
	struct row row = { statement, 0 };

	if (is_on_read_only_disk(path)) {
		change->succeeded =
			fail(&change->error, "cannot write to %s: its disk is read-only", path);
		return;
	}
	/* SQLite ignores the parameters that a deletion does not have. */
	if (change->kind == SAVE_CLASS || change->kind == DELETE_CLASS)
		put_class(&row, &change->class);
	else
		put_assignment(&row, &change->assignment);
	change->succeeded =
		sqlite3_step(statement) == SQLITE_DONE ||
		fail(&change->error, "cannot write to %s: %s", path, sqlite3_errmsg(change->db));
}

static void finish_change(struct job *job)
{
	struct store_change *change = container_of(job, struct store_change, job);

	change->finished(change);
}

void store_submit(struct store *store, struct store_change *change)
{
	change->db = store->db;
	change->job = (struct job){ .work = write_change, .done = finish_change };
	/* Somebody is waiting for it, and searches of the history may be long. */
	if (change->kind == FORGET_ASSIGNMENT)
		worker_submit(&store->worker, &change->job);
	else
		worker_submit_first(&store->worker, &change->job);
}
