/*
 * change.h - a call that changes classes, assignments or pauses.
 *
 * Changes are made one at a time. Each is planned and checked when its turn has come, and takes
 * effect once it is stored, so no other comes between a check and what it allowed. One that would
 * change nothing is not written.
 */
#pragma once

#include "server/api/access.h"
#include "server/store/transaction.h"
#include "server/workload/change_entry.h"

/* These bound the server's memory, and the time that checking one change holds up the loop. */
enum {
	MAX_CLASSES = 256,
	MAX_ASSIGNMENTS = 16384
};

struct change;

struct change_steps {
	/* Adds the edits. If it returns false, it has ended the call. */
	bool (*plan)(struct change *change);
	/* Once they are in force, or in a dry run would be. Ends the call. */
	void (*reply)(struct change *change);
	void (*destroy)(struct change *change); /* optional; runs before it is freed */
};

/* The first member of what a method allocates. Set the first part. */
struct change {
	struct api *api;
	struct rpc_call *call; /* NULL for the server's own, which cannot be refused */
	const struct change_steps *steps;
	bool dry_run, refuse_overcommit;
	bool holds_unstored; /* of pauses: it goes first, and does not depend on the disk */

	struct transaction transaction;
	unsigned unchanged;
	struct task link;
};

/* Takes it over. */
void change_submit(struct change *change);
/* Its request was cut short. Does nothing to one that has been submitted. */
void change_abandon(struct change *change);
void change_free(struct change *change);

/* For `plan`, at most once for each name or selector. They return whether anything differs. */
bool change_set_class(struct change *change, const struct qos_class *class);
bool change_remove_class(struct change *change, const char *name);
bool change_set_assignment(struct change *change, const struct stored_assignment *stored);
bool change_remove_assignment(struct change *change, const struct assignment *assignment);
bool change_set_pause(struct change *change, const struct pause *pause);
bool change_remove_pause(struct change *change, const struct selector *selector);

/* A caller's condition; all zero if there is none. */
struct condition {
	bool given;
	uint64_t etag;
};

bool condition_parse(struct condition *condition, const char *text, struct error *error);
/* `etag` is that of what `name` is now. */
bool require_condition(struct rpc_call *call, struct condition condition, uint64_t etag,
		       const char *name);
