#include "server/store/store.h"

#include <sys/file.h>
#include <sys/stat.h>

#include "common/alloc.h"
#include "server/base/files.h"
#include "server/base/log.h"
#include "server/store/schema.h"

static int make_directories(const char *path)
{
	autofree char *partial = xstrdup(path);

	for (char *slash = partial; *slash && (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(partial, 0755);
		*slash = '/';
	}
	if (mkdir(path, 0700) && errno != EEXIST)
		return -errno;
	return open_directory(AT_FDCWD, "%s", path);
}

bool store_open(struct store *store, const char *directory, struct stored_state *state,
		struct error *error)
{
	autofree char *path = xasprintf("%s/tierd.db", directory);

	*store = (struct store){ .lock_fd = make_directories(directory) };
	if (store->lock_fd < 0)
		return fail(error, "cannot use the state directory %s: %s", directory,
			    strerror(-store->lock_fd));
	if (flock(store->lock_fd, LOCK_EX | LOCK_NB)) {
		if (errno == EWOULDBLOCK)
			return fail(error, "another server is already using the state directory %s",
				    directory);
		return fail(error, "cannot lock %s: %m", directory);
	}
	store->db = schema_open(path, schema_steps, schema_version, error);
	/* A full or read-only disk is no reason to stop tiering. */
	if (!store->db)
		store->db = schema_open_to_read(path, schema_version);
	if (!store->db)
		return false;
	if (sqlite3_db_readonly(store->db, "main")) {
		fail(&store->failure,
		     "%s cannot be written (is its disk full or read-only?); changes are refused "
		     "until tierd is restarted",
		     path);
		log_warning("%s", store->failure.text);
	}
	if (!tables_read(store->db, state))
		return fail(error, "%s is damaged; restore it, or move it away to start afresh",
			    path);
	return true;
}

void store_close(struct store *store)
{
	worker_stop(&store->worker, -1);
	sqlite3_close(take_pointer(store->db));
	close_fd(&store->lock_fd);
}
