#include "server/workload/ownership.h"

#include <sys/stat.h>

#include "server/host/cgroup.h"
#include "server/workload/match.h"

/* An owner is a service's id, or one of these. */
#define NOBODY 0
#define SEVERAL UINT64_MAX

/* Bounds the stack and the open directories. A tree that is deeper is left alone. */
enum {
	MAX_DEPTH = 32
};

static uint64_t joint_owner(uint64_t a, uint64_t b)
{
	if (a == NOBODY || b == NOBODY)
		return a == NOBODY ? b : a;
	return a == b ? a : SEVERAL;
}

static uint64_t claimant_of(const struct ownership_walk *walk, const char *path)
{
	autovec rule_index matches = { 0 };

	rule_index_find_around(&walk->index, path, &matches);

	struct assignment *best = rule_index_best(&matches);

	return best ? container_of(best, struct cgroup_claim, assignment)->service_id : NOBODY;
}

static uint64_t service_of_pid(const struct ownership_walk *walk, pid_t pid, uint64_t claimant)
{
	size_t position = vec_position(member, &walk->members, member->pid < pid);

	if (position < walk->members.count && walk->members.items[position].pid == pid)
		return walk->members.items[position].service_id;
	/*
	 * An unknown process in a claimed cgroup is new: discovery will add it, unless it exits
	 * first.
	 */
	return claimant == NOBODY || pid == walk->ours ? SEVERAL : claimant;
}

/* Where the walk is. */
struct position {
	const char *path;
	int depth;
	uint64_t guarded_inode; /* of the cgroup that is charged here, if that is guarded; else 0 */
};

static uint64_t owner_of_processes(struct ownership_walk *walk, int dir, uint64_t claimant,
				   uint64_t guarded_inode)
{
	autofree char *pids = read_text(dir, "cgroup.procs");
	uint64_t owner = NOBODY;

	each_line(line, pids) {
		uint64_t service_id = *line ? service_of_pid(walk, atoi(line), claimant) : NOBODY;

		owner = joint_owner(owner, service_id);
		if (guarded_inode && service_id != SEVERAL)
			vec_push(&walk->guarded,
				 (struct cgroup_charge){ guarded_inode, service_id });
	}
	return owner;
}

/* What a cgroup's parent needs to know of it. */
struct verdict {
	uint64_t owner;
	/* If not, the memory of its processes is charged to the parent. */
	bool has_controller;
};

typedef VEC(uint64_t) inode_list;

static struct verdict visit(struct ownership_walk *walk, inode_list *inodes, struct position at);

/* Returns the owner of all below, and adds the processes charged to this cgroup to `*direct`. */
static uint64_t visit_children(struct ownership_walk *walk, inode_list *inodes, DIR *dir,
			       struct position at, uint64_t *direct)
{
	uint64_t below = NOBODY;

	for (const struct dirent *entry; (entry = readdir(dir));) {
		if (entry->d_type != DT_DIR || !strcmp(entry->d_name, ".") ||
		    !strcmp(entry->d_name, ".."))
			continue;

		autofree char *child = xasprintf("%s/%s", at.path, entry->d_name);
		struct verdict verdict = visit(
			walk, inodes, (struct position){ child, at.depth + 1, at.guarded_inode });

		if (verdict.has_controller)
			below = joint_owner(below, verdict.owner);
		else
			*direct = joint_owner(*direct, verdict.owner);
	}
	return below;
}

static bool any_has_own_terms(const struct ownership_walk *walk, size_t first)
{
	for (size_t i = first; i < walk->subtrees.count; i++)
		if (cgroup_has_own_terms(walk->sys, walk->subtrees.items[i].path))
			return true;
	return false;
}

/* Replace the subtrees from `first` on by this one, which also takes in the empty cgroups below. */
static void own_subtree(struct ownership_walk *walk, size_t first, const char *path, uint64_t owner,
			inode_list *inodes, size_t first_inode)
{
	while (walk->subtrees.count > first)
		free(walk->subtrees.items[--walk->subtrees.count].path);
	vec_push(&walk->subtrees, (struct owned_subtree){ xstrdup(path), owner });
	for (size_t i = first_inode; i < inodes->count; i++)
		vec_push(&walk->charges, (struct cgroup_charge){ inodes->items[i], owner });
}

/*
 * `inodes` is a stack of the empty cgroups that have no owner yet, and will go with an owned
 * parent.
 */
static struct verdict visit(struct ownership_walk *walk, inode_list *inodes, struct position at)
{
	if (at.depth > MAX_DEPTH)
		return (struct verdict){ SEVERAL, false };

	autoclosedir DIR *dir = list_directory(walk->sys, CGROUP_ROOT "%s", at.path);
	struct stat status;

	if (!dir || fstat(dirfd(dir), &status))
		return (struct verdict){ errno == ENOENT ? NOBODY : SEVERAL, false };

	bool has_controller = !faccessat(dirfd(dir), "memory.stat", F_OK, 0);

	if (has_controller && (at.guarded_inode || cgroup_has_own_terms(walk->sys, at.path))) {
		at.guarded_inode = status.st_ino;
		vec_push(&walk->guarded, (struct cgroup_charge){ status.st_ino, NOBODY });
	}

	size_t first = walk->subtrees.count, first_inode = inodes->count;
	uint64_t claimant = claimant_of(walk, at.path);
	uint64_t owner = at.depth ? owner_of_processes(walk, dirfd(dir), claimant, at.guarded_inode)
				  : SEVERAL;
	uint64_t below = visit_children(walk, inodes, dir, at, &owner);

	if (!has_controller)
		return (struct verdict){ owner, false };
	vec_push(inodes, status.st_ino);
	if (owner == NOBODY)
		owner = claimant;
	if (owner == NOBODY && below == NOBODY)
		return (struct verdict){ NOBODY, true };
	if (owner == NOBODY || joint_owner(owner, below) == SEVERAL ||
	    any_has_own_terms(walk, first))
		owner = SEVERAL;
	else
		own_subtree(walk, first, at.path, owner, inodes, first_inode);
	inodes->count = first_inode;
	return (struct verdict){ owner, true };
}

static int by_service(const void *left, const void *right)
{
	const struct owned_subtree *a = left, *b = right;

	return COMPARE(a->service_id, b->service_id) ?: strcmp(a->path, b->path);
}

static int by_inode(const void *left, const void *right)
{
	const struct cgroup_charge *a = left, *b = right;

	return COMPARE(a->inode, b->inode) ?: COMPARE(a->service_id, b->service_id);
}

void ownership_walk(struct ownership_walk *walk)
{
	autovec inode_list inodes = { 0 };

	vec_each(claim, &walk->claims)
		vec_push(&walk->index, &claim->assignment);
	rule_index_sort(&walk->index);
	visit(walk, &inodes, (struct position){ .path = "" });
	vec_free(&walk->index);
	vec_sort_unique(&walk->guarded, by_inode);
	vec_sort(&walk->subtrees, by_service);
	vec_sort(&walk->charges, by_inode);
}

void ownership_walk_free(struct ownership_walk *walk)
{
	vec_each(subtree, &walk->subtrees)
		free(subtree->path);
	vec_free(&walk->subtrees);
	vec_free(&walk->charges);
	vec_free(&walk->guarded);
	vec_free(&walk->members);
	vec_free(&walk->claims);
}
