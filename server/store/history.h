/* history.h - the record of what happened, written in batches and pruned as it grows. */
#pragma once

#include "server/store/store.h"

struct history_entry {
	int64_t id, time_ms;
	char event[16];
	char assignment[SELECTOR_NAME_SIZE], class_name[NAME_SIZE], comm[64];
	pid_t pid;
	uid_t uid; /* who may see it, beside administrators */
	uint64_t pid_namespace;
	uint64_t fast_bytes, slow_bytes, swap_bytes;
	uint64_t promoted_bytes, demoted_bytes, paged_out_bytes;
	double slowdown;
	char detail[256];
};

typedef VEC(struct history_entry) history_list;

struct history {
	struct store *store;
	const struct config *config;
	history_list unwritten;
	struct error failure; /* of the last write; empty if it went well */
};

/* Drops the entry if the disk is too far behind. */
void history_append(struct history *history, const struct history_entry *entry);
void history_flush(struct history *history);

/* Allocate it, fill in the first part, and free it and its entries in `finished`. */
struct history_query {
	pid_t pid;			     /* 0 for any */
	char assignment[SELECTOR_NAME_SIZE]; /* empty for any */
	bool everyone;
	uid_t uid;
	uint64_t pid_namespace;
	int64_t since_ms, until_ms, before_id;
	unsigned limit;
	void (*finished)(struct history_query *query);

	history_list entries; /* newest first */
	bool succeeded;
	struct error error;
	struct job job;
	sqlite3 *db;
};

void history_search(struct history *history, struct history_query *query);
