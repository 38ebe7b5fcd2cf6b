/*
 * ownership.h - finding the cgroups that a service has to itself.
 *
 * memory.reclaim reaches everything below a cgroup, and ignores that cgroup's own memory.min. So it
 * may be written only where the whole subtree is one service's.
 *
 * One depth-first walk decides that from the bottom up. A cgroup is a service's own if every
 * process in it and below it is that service's. One without processes goes to the assignment that
 * selects it. If another service lies below, or a cgroup with a protection or a swap limit of its
 * own, the service gets the remaining subtrees one by one. Anything that cannot be read is left
 * alone.
 */
#pragma once

#include "server/workload/rule_index.h"

/* A cgroup, by its inode, whose memory counts as this service's. */
struct cgroup_charge {
	uint64_t inode, service_id;
};

/* The top of a subtree that is wholly one service's. */
struct owned_subtree {
	char *path;
	uint64_t service_id;
};

struct cgroup_member {
	pid_t pid;
	uint64_t service_id;
};

/* An assignment that selects by cgroup, unit or pod. */
struct cgroup_claim {
	struct assignment assignment; /* a copy */
	uint64_t service_id;
};

typedef VEC(struct cgroup_charge) charge_list;

/* Fill in the first four fields. The walk touches nothing else, so it can run on any thread. */
struct ownership_walk {
	int sys;
	pid_t ours;			   /* tierd's own pid, which belongs to no service */
	VEC(struct cgroup_member) members; /* by rising pid */
	VEC(struct cgroup_claim) claims;

	rule_index index;		    /* of the claims */
	VEC(struct owned_subtree) subtrees; /* by service, then by path */
	charge_list charges;		    /* by rising inode */
	/*
	 * Cgroups under a protection or a swap limit, by rising inode: each once with the id 0, and
	 * once with each service that has a process charged to it.
	 */
	charge_list guarded;
};

void ownership_walk(struct ownership_walk *walk);
void ownership_walk_free(struct ownership_walk *walk);
