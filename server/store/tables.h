/* tables.h - classes, assignments and pauses as the database holds them. */
#pragma once

#include <sqlite3.h>
#include <sys/types.h>

#include "server/config/config.h"
#include "server/host/host.h"

struct stored_assignment {
	struct rule rule;
	bool by_admin;
	uid_t uid;
	/* With a pid these name one process for good. */
	char boot_id[BOOT_ID_SIZE];
	uint64_t start_time;
	char owner[OWNER_SIZE];
	char spelling[SELECTOR_SIZE]; /* the selector's value as it was sent, if that differs */
};

struct pause {
	struct selector selector; /* of an assignment; SELECT_NOTHING for the host */
	char boot_id[BOOT_ID_SIZE];
	uint64_t start_time;
	bool drain;
	char reason[128];
};

typedef VEC(struct qos_class) class_list;
typedef VEC(struct stored_assignment) stored_assignment_list;
typedef VEC(struct pause) pause_list;

struct stored_state {
	class_list classes;
	stored_assignment_list assignments;
	pause_list pauses;
};

struct edit {
	enum edit_kind {
		SAVE_CLASS,
		DELETE_CLASS,
		SAVE_ASSIGNMENT,
		DELETE_ASSIGNMENT,
		FORGET_ASSIGNMENT, /* an expiry; it does nothing if the row was replaced */
		SAVE_PAUSE,
		DELETE_PAUSE,
		EDIT_KINDS
	} kind;
	union {
		struct qos_class class;
		struct stored_assignment assignment;
		struct pause pause;
	};
};

typedef VEC(struct edit) edit_list;

static inline bool edit_is_of_class(const struct edit *edit)
{
	return edit->kind == SAVE_CLASS || edit->kind == DELETE_CLASS;
}

static inline bool edit_is_of_pause(const struct edit *edit)
{
	return edit->kind == SAVE_PAUSE || edit->kind == DELETE_PAUSE;
}

/* The state is to be freed even if this fails. */
bool tables_read(sqlite3 *db, struct stored_state *state);
void stored_state_free(struct stored_state *state);
/* Within a transaction. Returns an SQLite result code. */
int tables_write(sqlite3 *db, const edit_list *edits);
