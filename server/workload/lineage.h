/*
 * lineage.h - remembering which assignment with `children` a process was born under.
 *
 * A daemon forks twice and is reparented, so by the time procfs is searched its ancestry is gone.
 * Forks are therefore followed as they happen (host/fork_feed.h).
 */
#pragma once

#include "server/host/fork_feed.h"

struct workloads;

struct descendant {
	pid_t pid;
	uint64_t assignment_id;
};

typedef VEC(struct descendant) descendant_list;

struct lineage {
	descendant_list descendants; /* by rising pid */
	struct fork_feed feed;
	struct watch watch;
	int refusal; /* the negative errno with which forks cannot be watched, or 0 */
};

/* Forks are watched only while some assignment takes in children. */
void lineage_watch(struct workloads *workloads, bool wanted);
/* Take note of the forks so far. */
void lineage_catch_up(struct workloads *workloads);
/* Merge in a discovery, which was given `before` and has found `now`. Both are by rising pid. */
void lineage_confirm(struct lineage *lineage, const descendant_list *before,
		     const descendant_list *now);

const struct descendant *descendants_find(const descendant_list *descendants, pid_t pid);
