#include "server/analysis/scan/grouping.h"

#include <sys/stat.h>

#include "common/text.h"
#include "server/workload/match.h"

enum {
	/* These bound the memory and time that one scan takes. Further processes are counted. */
	MAX_PROCESSES = 65536,
	MAX_PROCESSES_OF_USER = 4096,
	MAX_ANCESTORS = 256,
};

/* The last number on the line. */
static pid_t innermost_pid(const char *status)
{
	char *at = (char *)field_text(status, "NSpid:");
	pid_t pid = 0;

	while (at && *at && *at != '\n') {
		char *start = at;

		pid = strtol(start, &at, 10);
		if (at == start)
			break;
	}
	return pid;
}

/* The same rule as caller_may_see(). */
static pid_t pid_for_caller(const struct caller *caller, int proc, pid_t pid, const char *status)
{
	struct stat namespace;

	if (caller->admin)
		return pid;
	if (status_owner(status) != caller->uid)
		return 0;
	if (!caller->pid_namespace)
		return pid;

	autofree char *link = xasprintf("%d/ns/pid", pid);

	if (fstatat(proc, link, &namespace, 0) || namespace.st_ino != caller->pid_namespace)
		return 0;
	return innermost_pid(status);
}

static void list_process(struct listing *listing, const struct caller *caller, struct roots roots,
			 pid_t pid)
{
	cleanup_with(candidate_done) struct candidate candidate = { .roots = roots, .pid = pid };
	const char *status = candidate_status(&candidate);

	/* Kernel threads and dead processes have no such line. */
	if (!field_text(status, "VmRSS:"))
		return;

	struct listed_process process = {
		.pid = pid,
		.parent = field_number(status, "PPid:"),
		.shown_pid = pid_for_caller(caller, roots.proc, pid, status),
		.real_uid = status_ids(status, "Uid:").real,
		.resident_bytes = field_number(status, "VmRSS:") * KIB,
		.anonymous_bytes = field_number(status, "RssAnon:") * KIB,
		.cgroup = xstrdup(candidate_cgroup(&candidate)),
	};

	status_name(status, process.comm);
	comm_normalise(process.comm);
	vec_push(&listing->processes, process);
}

static int by_pid(const void *left, const void *right)
{
	return COMPARE(((const struct listed_process *)left)->pid,
		       ((const struct listed_process *)right)->pid);
}

static const struct listed_process *find(const struct listing *listing, pid_t pid)
{
	return bsearch(&(struct listed_process){ .pid = pid }, listing->processes.items,
		       listing->processes.count, sizeof(struct listed_process), by_pid);
}

static bool descends_from(const struct listing *listing, const struct listed_process *process,
			  pid_t ancestor)
{
	for (unsigned depth = 0; process && depth < MAX_ANCESTORS; depth++) {
		if (process->parent == ancestor)
			return true;
		process = find(listing, process->parent);
	}
	return false;
}

static bool is_selected_by(const struct listing *listing, const struct listed_process *process,
			   const struct selector *selector, bool children)
{
	switch (selector->kind) {
	case SELECT_PID:
		return process->pid == selector->pid ||
		       (children && descends_from(listing, process, selector->pid));
	case SELECT_COMM:
		return !strcmp(process->comm, selector->value) &&
		       (!selector->has_user || process->real_uid == selector->uid);
	default:
		return cgroup_matches(process->cgroup, selector);
	}
}

static bool is_unit(const char *name)
{
	const char *type = strrchr(name, '.');

	return type && (!strcmp(type, ".service") || !strcmp(type, ".scope"));
}

size_t service_root_length(const char *cgroup)
{
	autofree char *path = xstrdup(cgroup);
	struct pod pod;
	bool in_pod = cgroup_pod(path, &pod);

	for (char *slash = path; *slash == '/';) {
		const char *name = slash + 1;

		slash = strchrnul(name, '/');

		char separator = *slash;

		*slash = '\0';
		/* A user's own systemd is a unit, but holds that user's services. */
		if (in_pod ? cgroup_pod(path, &pod) : is_unit(name) && !text_after(name, "user@"))
			return slash - path;
		*slash = separator;
	}
	return strlen(cgroup);
}

/* In the words that an operator would choose. False if no selector can name the cgroup. */
static bool select_cgroup(struct selector *selector, const char *root)
{
	const char *name = strrchr(root, '/');
	struct error error;
	struct pod pod;
	uint32_t uid;

	if (!name || !name[1])
		return false;
	if (cgroup_pod(root, &pod) && service_root_length(root) == strlen(root))
		return selector_set(selector, SELECT_POD, pod.uid, &error);
	if (!is_unit(name) || service_root_length(root) < strlen(root) ||
	    text_after(name, "/user@"))
		return selector_set(selector, SELECT_CGROUP, root, &error);
	if (!selector_set(selector, SELECT_UNIT, name + 1, &error))
		return false;
	return !cgroup_below_manager(root, &uid) || selector_set_uid(selector, uid, &error);
}

static void select_pid(struct selector *selector, pid_t pid)
{
	*selector = (struct selector){ .kind = SELECT_PID, .pid = pid };
	snprintf(selector->value, sizeof(selector->value), "%d", pid);
}

/* Such as the postmaster, for a backend of PostgreSQL. */
static const struct listed_process *first_of_its_name(const struct listing *listing,
						      const struct listed_process *process)
{
	for (unsigned depth = 0; depth < MAX_ANCESTORS; depth++) {
		const struct listed_process *parent = find(listing, process->parent);

		if (!parent || !parent->shown_pid || strcmp(parent->comm, process->comm) ||
		    strcmp(parent->cgroup, process->cgroup))
			break;
		process = parent;
	}
	return process;
}

/* `given` is the selector that took the process in, or NULL. */
static struct selector choose_service(const struct listing *listing, const struct caller *caller,
				      const struct listed_process *process,
				      const struct selector *given)
{
	enum selector_kind kind = given ? given->kind : SELECT_NOTHING;
	size_t length = service_root_length(process->cgroup);
	struct selector service;

	if (kind == SELECT_PID) {
		const struct listed_process *named = find(listing, given->pid);

		select_pid(&service,
			   named && named->shown_pid ? named->shown_pid : process->shown_pid);
		return service;
	}
	if (kind == SELECT_COMM && caller->admin)
		return *given;
	/* A cgroup that was asked for by name is not widened to the unit around it. */
	if (kind == SELECT_CGROUP)
		length = MAX(length, strlen(given->value));

	autofree char *root = xasprintf("%.*s", (int)length, process->cgroup);

	/* Only an administrator may assign by anything but pid. */
	if (!caller->admin || !select_cgroup(&service, root))
		select_pid(&service, first_of_its_name(listing, process)->shown_pid);
	return service;
}

/* The first selector that takes the process in, or NULL. Marks all those that do. */
static const struct selector *match(const struct listing *listing, const struct scan_scope *scope,
				    const struct listed_process *process, bool *matched)
{
	const struct selector *first = NULL;

	for (size_t i = scope->nr_selectors; i--;) {
		if (is_selected_by(listing, process, &scope->selectors[i], scope->children)) {
			first = &scope->selectors[i];
			matched[i] = true;
		}
	}
	return first;
}

static void choose_services(struct listing *listing, const struct scan_scope *scope)
{
	unsigned room = scope->caller.admin ? MAX_PROCESSES : MAX_PROCESSES_OF_USER;
	bool matched[MAX_SCAN_SELECTORS] = { false };

	vec_each(process, &listing->processes) {
		if (!process->shown_pid)
			continue;

		const struct selector *given = match(listing, scope, process, matched);

		if (scope->nr_selectors && !given)
			continue;
		if (!room) {
			listing->left_out++;
			continue;
		}
		room--;
		process->service = xnew(struct selector);
		*process->service = choose_service(listing, &scope->caller, process, given);
	}
	for (size_t i = scope->nr_selectors; i--;)
		if (!matched[i])
			listing->unmatched = &scope->selectors[i];
}

void listing_take(struct listing *listing, const struct scan_scope *scope, struct roots roots)
{
	autoclosedir DIR *pids = list_directory(roots.proc, ".");

	for (uint64_t pid; next_numbered(pids, "", &pid);)
		if ((pid_t)pid != getpid() && (pid_t)pid != scope->caller.pid)
			list_process(listing, &scope->caller, roots, pid);
	vec_sort(&listing->processes, by_pid);
	choose_services(listing, scope);
}

void listing_free(struct listing *listing)
{
	vec_each(process, &listing->processes) {
		free(process->cgroup);
		free(process->service);
	}
	vec_free(&listing->processes);
}
