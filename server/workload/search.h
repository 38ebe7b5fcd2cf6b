/*
 * search.h - one search of the host's processes for those that rules select.
 *
 * It works on copies, so it can run on any thread. It first lists every process, and then matches
 * each by name, by cgroup and by ancestry.
 */
#pragma once

#include "server/workload/lineage.h"
#include "server/workload/match.h"
#include "server/workload/rule_index.h"

/* A process as the search saw it. */
struct process_info {
	pid_t pid, parent;
	char comm[16]; /* as a selector would hold it */
	char *cgroup;  /* NULL if no rule needed it */

	bool traced; /* its ancestors have been followed, and gave this: */
	struct assignment *inherited;
};

typedef VEC(struct process_info) process_info_list;

struct finding {
	pid_t pid;
	uint64_t assignment_id; /* 0: by its pod's class */
	struct pod pod;
};

/* Fill in the fields up to `known_descendants`. search_run() fills in the rest. */
struct search {
	struct roots roots;
	VEC(struct assignment) rules; /* copies, by rising id; each gets its `found` */
	bool kubernetes, pod_has_ceiling[POD_CLASSES];
	descendant_list known_descendants;

	/* All by rising pid. */
	process_info_list processes;
	VEC(struct finding) findings;
	descendant_list descendants;
};

void search_run(struct search *search);
void search_free(struct search *search);
