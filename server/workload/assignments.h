/*
 * assignments.h - what has been asked for, and which request wins.
 *
 * An assignment gives a class and limits to the processes that a selector matches. It comes from
 * the API, the configuration, a pod or a shim. There is at most one for each origin and selector.
 * Several may match one process, and assignment_outranks() then picks the one that governs it.
 */
#pragma once

#include "server/workload/classes.h"

struct assignment {
	struct stored_assignment stored;
	enum origin origin;
	uint64_t id;		 /* never reused, so a late job cannot name a successor */
	struct service *service; /* NULL until one is needed */
	bool has_ceiling;	 /* a fast-max or a max-slowdown is in force */

	/* What the last discovery found. */
	bool searched, found;
	unsigned left_out;	      /* processes whose users had no descriptors to spare */
	bool lacks_memory_controller; /* in the cgroup of some process that it matches */
	char near_miss[160];	      /* if it found nothing: a selector that would; may be empty */
	char refusal[160];	      /* why a pod's annotations are ignored; may be empty */
};

struct assignments {
	VEC(struct assignment *) list; /* by rising id */
	void *tree;		       /* the same by origin and selector, for tsearch(3) */
	uint64_t last_id;
};

struct assignment *assignments_add(struct assignments *assignments,
				   const struct stored_assignment *stored, enum origin origin);
/* No process or service may still point to it. */
void assignments_remove(struct assignments *assignments, struct assignment *assignment);
void assignments_free(struct assignments *assignments);

struct assignment *assignments_find(const struct assignments *assignments,
				    const struct selector *selector, enum origin origin);
/* The one that wins among those with this selector, or NULL. */
struct assignment *assignments_best(const struct assignments *assignments,
				    const struct selector *selector);
struct assignment *assignments_by_id(const struct assignments *assignments, uint64_t id);

/* Of two that match a process, whether `a` governs it. Either may be NULL. */
bool assignment_outranks(const struct assignment *a, const struct assignment *b);

static inline const struct rule *rule_of(const struct assignment *assignment)
{
	return &assignment->stored.rule;
}

static inline struct selector_name assignment_name(const struct assignment *assignment)
{
	return selector_name(&assignment->stored.rule.selector);
}
