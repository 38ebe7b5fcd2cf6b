/* rule_index.h - finding the assignments that match, without trying each of them. */
#pragma once

#include "server/workload/assignments.h"

/* Add the assignments, which must not move in memory, and then sort it. */
typedef VEC(struct assignment *) rule_index;

void rule_index_sort(rule_index *index);

/* Each adds to `found`. This one leaves a user= qualifier for the caller to check. */
void rule_index_find(const rule_index *index, enum selector_kind kind, const char *value,
		     rule_index *found);
/* The pods, units and cgroups that hold this cgroup. */
void rule_index_find_around(const rule_index *index, const char *path, rule_index *found);

/* NULL if there are none. */
struct assignment *rule_index_best(const rule_index *index);
