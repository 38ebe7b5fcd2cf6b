/* store.h - the SQLite database, which is written on a thread of its own. */
#pragma once

#include "server/base/worker.h"
#include "server/store/tables.h"

struct store {
	sqlite3 *db; /* the worker's, once that has started */
	int lock_fd;
	struct error failure; /* why it could be opened only to read; else empty */
	struct worker worker;
};

/* Locks the directory against a second server, and reads everything in it. */
bool store_open(struct store *store, const char *directory, struct stored_state *state,
		struct error *error);
void store_close(struct store *store);
