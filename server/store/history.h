/* history.h - the record of what happened, written in batches and pruned as it grows. */
#pragma once

#include "server/store/store.h"

/*
 * Each kind may have max-rows entries, so none pushes another out. The database stores these
 * numbers.
 */
enum entry_kind {
	ENTRY_OBSERVATION,
	ENTRY_USER_CHANGE,
	ENTRY_ADMIN_CHANGE,
	ENTRY_KINDS
};

struct history_entry {
	int64_t id; /* its sequence number; 0 until it is stored */
	int64_t time_ms;
	enum entry_kind kind;
	char event[16];
	char assignment[SELECTOR_NAME_SIZE], class_name[NAME_SIZE], comm[64];
	pid_t pid;
	uid_t uid; /* who may see it, beside administrators */
	uint64_t pid_namespace;
	uint64_t fast_bytes, slow_bytes, swap_bytes;
	uint64_t promoted_bytes, demoted_bytes, paged_out_bytes;
	double slowdown;
	char detail[256];
	uint64_t start_time; /* of the process, in "managed" and "released" */
	/* A packed Change message or NULL, which belongs to the list that holds the entry. */
	uint8_t *change;
	size_t change_size;
};

typedef VEC(struct history_entry) history_list;

void history_list_add_copy(history_list *list, const struct history_entry *entry);
void history_list_free(history_list *list);

struct history {
	struct store *store;
	const struct config *config;
	const char *boot_id;
	/* While this is set, entries are written without waiting for the end of the round. */
	void (*on_stored)(const history_list *entries);

	int64_t sequence; /* no stored entry has a higher one, and all later ones will */
	history_list unwritten;
	struct task flush;
	bool flush_is_posted;
	unsigned searches;    /* that are under way */
	struct error failure; /* of the last write; empty if it went well */
};

/*
 * Before the store's worker starts. Gives the "managed" entries of the processes that were never
 * released, by pid; those of an earlier boot have no start time.
 */
void history_start(struct history *history, history_list *unreleased);

/* Drops the entry if the disk is too far behind. A change goes into a transaction instead. */
void history_append(struct history *history, const struct history_entry *entry);
void history_flush(struct history *history);

/* What writing needs to know on the store's thread. */
struct history_terms {
	int64_t retention_ms, max_rows;
	const char *boot_id;
};

struct history_terms history_terms_of(const struct history *history);
/* Within a transaction. Numbers the entries, and returns an SQLite result code. */
int history_write(sqlite3 *db, history_list *entries, const struct history_terms *terms);
/* On the loop's thread, in the order of the commits. */
void history_publish(struct history *history, const history_list *entries);

/*
 * Allocate it and fill in the fields up to `finished`. That callback must free it and its entries.
 */
struct history_query {
	pid_t pid;			     /* 0 for any */
	char assignment[SELECTOR_NAME_SIZE]; /* empty for any */
	bool everyone;
	uid_t uid;
	uint64_t pid_namespace;
	int64_t since_ms, until_ms, before_id, after_id;
	bool changes_only, oldest_first;
	unsigned limit;
	void (*finished)(struct history_query *query);

	history_list entries;
	int64_t trimmed; /* the newest entry of the kinds asked for that is no longer kept */
	bool succeeded;
	struct error error;
	struct job job;
	struct history *history;
};

void history_search(struct history *history, struct history_query *query);
