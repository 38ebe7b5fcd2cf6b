/* store.h - classes and assignments in SQLite, written on a thread of their own. */
#pragma once

#include <sqlite3.h>
#include <sys/types.h>

#include "server/base/worker.h"
#include "server/config/config.h"
#include "server/host/host.h"

struct store {
	sqlite3 *db; /* the worker's, once that has started */
	int lock_fd;
	struct error failure; /* why it could be opened only to read; else empty */
	struct worker worker;
};

struct stored_assignment {
	struct rule rule;
	bool by_admin;
	uid_t uid;
	/* With a pid these name one process for good. */
	char boot_id[BOOT_ID_SIZE];
	uint64_t start_time;
};

typedef VEC(struct qos_class) class_list;
typedef VEC(struct stored_assignment) stored_assignment_list;

/* Locks the directory against a second server, and reads everything in it. */
bool store_open(struct store *store, const char *directory, class_list *classes,
		stored_assignment_list *assignments, struct error *error);
void store_close(struct store *store);

/* One durable change. Allocate it, fill in the first part, and free it in `finished`. */
struct store_change {
	enum {
		SAVE_CLASS,
		DELETE_CLASS,
		SAVE_ASSIGNMENT,
		DELETE_ASSIGNMENT,
		FORGET_ASSIGNMENT /* unless somebody else's has replaced it meanwhile */
	} kind;
	struct qos_class class;
	struct stored_assignment assignment;
	void (*finished)(struct store_change *change);

	bool succeeded;
	struct error error;
	struct job job;
	sqlite3 *db;
};

void store_submit(struct store *store, struct store_change *change);
