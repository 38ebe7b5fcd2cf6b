#include "server/workload/search.h"

#include "common/text.h"

enum {
	KTHREADD_PID = 2
};

typedef VEC(pid_t) pid_vector;

struct searcher {
	struct search *search;
	rule_index index, matches;
	bool needs_cgroups, follows_parents;
};

static void read_process(const struct searcher *searcher, pid_t pid)
{
	cleanup_with(candidate_done) struct candidate candidate = { .roots =
									    searcher->search->roots,
								    .pid = pid };
	const struct candidate_facts *facts = candidate_facts(&candidate);
	struct process_info info = { .pid = pid, .parent = facts->parent };

	if (!facts->has_memory)
		return;
	text_copy(info.comm, facts->comm);
	if (searcher->needs_cgroups)
		info.cgroup = xstrdup(candidate_cgroup(&candidate));
	vec_push(&searcher->search->processes, info);
}

static struct process_info *find_process(const struct search *search, pid_t pid)
{
	size_t position = vec_position(info, &search->processes, info->pid < pid);

	if (position == search->processes.count || search->processes.items[position].pid != pid)
		return NULL;
	return &search->processes.items[position];
}

static struct assignment *better(struct assignment *a, struct assignment *b)
{
	return assignment_outranks(a, b) ? a : b;
}

/* The process's own assignment, if that takes in children. */
static struct assignment *own_rule(struct searcher *searcher, const struct process_info *info)
{
	char pid[16];

	snprintf(pid, sizeof(pid), "%d", info->pid);
	searcher->matches.count = 0;
	rule_index_find(&searcher->index, SELECT_PID, pid, &searcher->matches);
	return rule_index_best(&searcher->matches);
}

static struct assignment *born_under(const struct search *search, const struct process_info *info)
{
	const struct descendant *known = descendants_find(&search->known_descendants, info->pid);

	if (!known)
		return NULL;

	size_t position = vec_position(rule, &search->rules, rule->id < known->assignment_id);

	if (position == search->rules.count ||
	    search->rules.items[position].id != known->assignment_id)
		return NULL;
	return &search->rules.items[position];
}

/* Climb to an ancestor that has been traced already, and pass assignments down from there. */
static void trace(struct searcher *searcher, struct process_info *info)
{
	autovec VEC(struct process_info *) line = { 0 };

	for (; info && !info->traced; info = find_process(searcher->search, info->parent)) {
		info->traced = true;
		vec_push(&line, info);
	}
	while (line.count) {
		struct assignment *from_parent = NULL;

		if (info)
			from_parent = better(own_rule(searcher, info), info->inherited);

		info = line.items[--line.count];
		info->inherited = better(from_parent, born_under(searcher->search, info));
	}
}

/* A user's assignment takes in only those descendants that are still the user's. */
static struct assignment *by_descent(struct searcher *searcher, struct process_info *info,
				     struct candidate *candidate)
{
	if (!searcher->follows_parents)
		return NULL;
	trace(searcher, info);

	struct assignment *rule = info->inherited;

	if (!rule)
		return NULL;
	vec_push(&searcher->search->descendants, (struct descendant){ info->pid, rule->id });
	if (rule->stored.by_admin || status_owner(candidate_status(candidate)) == rule->stored.uid)
		return rule;
	return NULL;
}

static struct assignment *by_name(struct searcher *searcher, const struct process_info *info,
				  struct candidate *candidate)
{
	struct assignment *best = NULL;

	searcher->matches.count = 0;
	rule_index_find(&searcher->index, SELECT_COMM, info->comm, &searcher->matches);
	vec_each(rule, &searcher->matches) {
		if (!candidate_has_user(candidate, &rule_of(*rule)->selector))
			continue;
		(*rule)->found = true;
		best = better(*rule, best);
	}
	return best;
}

static bool lacks_memory_controller(int sys, const char *cgroup)
{
	autofree char *controllers = read_text(sys, "fs/cgroup%s/cgroup.controllers", cgroup);

	return controllers && !strstr(controllers, "memory");
}

static struct assignment *by_cgroup(struct searcher *searcher, const struct process_info *info)
{
	searcher->matches.count = 0;
	if (info->cgroup)
		rule_index_find_around(&searcher->index, info->cgroup, &searcher->matches);
	vec_each(rule, &searcher->matches) {
		if (!(*rule)->found)
			(*rule)->lacks_memory_controller =
				lacks_memory_controller(searcher->search->roots.sys, info->cgroup);
		(*rule)->found = true;
	}
	return rule_index_best(&searcher->matches);
}

static void examine(struct searcher *searcher, struct process_info *info)
{
	struct search *search = searcher->search;
	cleanup_with(candidate_done) struct candidate candidate = { .roots = search->roots,
								    .pid = info->pid };
	struct finding finding = { .pid = info->pid };
	struct assignment *named = by_name(searcher, info, &candidate);
	struct assignment *group = by_cgroup(searcher, info);
	bool in_pod = search->kubernetes && cgroup_pod(info->cgroup, &finding.pod);

	/* Any process can change its name, so a comm= rule must not be a way out of a limit. */
	if (group && group->has_ceiling)
		named = NULL;
	if (!group && in_pod && search->pod_has_ceiling[finding.pod.class])
		named = NULL;

	struct assignment *best =
		better(by_descent(searcher, info, &candidate), better(named, group));

	if (best && (best->stored.by_admin || !in_pod))
		finding.assignment_id = best->id;
	if (best || in_pod)
		vec_push(&search->findings, finding);
}

static int by_pid(const void *left, const void *right)
{
	return COMPARE(((const struct process_info *)left)->pid,
		       ((const struct process_info *)right)->pid);
}

static int compare_pids(const void *left, const void *right)
{
	return COMPARE(*(const pid_t *)left, *(const pid_t *)right);
}

/*
 * Kernel threads, by rising pid. They are most of a large host's processes, and one read of
 * kthreadd's children spares a read for each.
 */
static pid_vector list_kernel_threads(struct roots roots)
{
	cleanup_with(candidate_done) struct candidate parent = { .roots = roots,
								 .pid = KTHREADD_PID };
	const struct candidate_facts *facts = candidate_facts(&parent);
	pid_vector threads = { 0 };

	/* In a pid namespace, that number is an ordinary process's. */
	if (facts->has_memory || facts->parent)
		return threads;

	autofree char *text =
		read_text(roots.proc, "%d/task/%d/children", KTHREADD_PID, KTHREADD_PID);
	char *cursor = text;

	for (pid_t pid; cursor && (pid = (pid_t)strtol(cursor, &cursor, 10));)
		vec_push(&threads, pid);
	vec_sort(&threads, compare_pids);
	return threads;
}

static void read_processes(const struct searcher *searcher)
{
	struct roots roots = searcher->search->roots;
	autoclosedir DIR *list = list_directory(roots.proc, ".");
	autovec pid_vector skipped = list_kernel_threads(roots);

	for (uint64_t number, ours = getpid(); next_numbered(list, "", &number);) {
		pid_t pid = (pid_t)number;
		size_t position = vec_position(each, &skipped, *each < pid);

		if (number != ours && (position == skipped.count || skipped.items[position] != pid))
			read_process(searcher, pid);
	}
}

void search_run(struct search *search)
{
	struct searcher searcher = { .search = search, .needs_cgroups = search->kubernetes };

	vec_each(rule, &search->rules) {
		rule->found = rule->lacks_memory_controller = false;
		searcher.needs_cgroups |= rule_of(rule)->selector.kind >= SELECT_POD;
		searcher.follows_parents |= rule_of(rule)->children;
		vec_push(&searcher.index, rule);
	}
	rule_index_sort(&searcher.index);
	if (search->rules.count || search->kubernetes)
		read_processes(&searcher);
	vec_sort(&search->processes, by_pid);
	vec_each(info, &search->processes)
		examine(&searcher, info);
	vec_free(&searcher.index);
	vec_free(&searcher.matches);
}

void search_free(struct search *search)
{
	vec_each(info, &search->processes)
		free(info->cgroup);
	vec_free(&search->processes);
	vec_free(&search->rules);
	vec_free(&search->known_descendants);
	vec_free(&search->findings);
	vec_free(&search->descendants);
}
