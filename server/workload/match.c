#include "server/workload/match.h"

#include "common/names.h"
#include "common/text.h"

enum {
	SHORTEST_UID = 32,
	MAX_GENERATIONS = 256
};

const char *cgroup_path(char *proc_cgroup)
{
	const char *unified = "/", *legacy = NULL, *path;

	each_line(line, proc_cgroup) {
		const char *controllers = strchrnul(line, ':');

		if ((path = text_after(line, "0::")))
			unified = path;
		else if ((path = text_after(controllers, ":name=systemd:")
					 ?: text_after(controllers, ":memory:")))
			legacy = legacy && strlen(legacy) > strlen(path) ? legacy : path;
	}
	return legacy && !strcmp(unified, "/") ? legacy : unified;
}

/* Below a user's own manager the user names the cgroups, so the names prove nothing. */
static size_t trusted_length(const char *path)
{
	const char *manager = strstr(path, "/user@");

	return manager ? (size_t)(strchrnul(manager + 1, '/') - path) : strlen(path);
}

bool cgroup_pod(const char *path, struct pod *pod)
{
	autofree char *trusted = strndup(path, trusted_length(path));
	char *at = trusted ? strstr(trusted, "kubepods") : NULL;

	while (at && (at = strstr(at + 1, "pod"))) {
		size_t length = strspn(at + 3, "0123456789abcdef-_");

		if (length < SHORTEST_UID || length >= sizeof(pod->uid))
			continue;
		text_copy_sized(pod->uid, length + 1, at + 3);
		name_normalise(pod->uid);
		*at = '\0';
		pod->class = POD_GUARANTEED;
		for (enum pod_class class = POD_BURSTABLE; class < POD_CLASSES; class ++)
			if (strstr(trusted, pod_class_names[class]))
				pod->class = class;
		return true;
	}
	return false;
}

static bool ends_component(const char *rest)
{
	return rest && (!*rest || *rest == '/');
}

bool cgroup_matches(const char *path, const struct selector *selector)
{
	struct pod pod;

	if (selector->kind == SELECT_POD)
		return cgroup_pod(path, &pod) && !strcmp(pod.uid, selector->value);
	if (selector->kind == SELECT_CGROUP)
		return !selector->value[1] || ends_component(text_after(path, selector->value));
	for (const char *slash = path, *end = path + trusted_length(path); slash < end;
	     slash = strchrnul(slash + 1, '/'))
		if (ends_component(text_after(slash + 1, selector->value)))
			return true;
	return false;
}

const char *candidate_cgroup(struct candidate *candidate)
{
	if (!candidate->cgroup) {
		candidate->cgroup_text =
			read_text(candidate->roots.proc, "%d/cgroup", candidate->pid);
		candidate->cgroup = cgroup_path(candidate->cgroup_text);
	}
	return candidate->cgroup;
}

static void read_stat(int proc, pid_t pid, struct proc_stat *stat)
{
	autofree char *text = read_text(proc, "%d/stat", pid);

	if (!text || !proc_parse_stat(stat, text))
		*stat = (struct proc_stat){ .dead = true };
}

static const struct proc_stat *candidate_stat(struct candidate *candidate)
{
	if (!candidate->has_stat)
		read_stat(candidate->roots.proc, candidate->pid, &candidate->stat);
	candidate->has_stat = true;
	return &candidate->stat;
}

static bool descends_from(struct candidate *candidate, pid_t ancestor)
{
	struct proc_stat stat = *candidate_stat(candidate);

	for (int generation = 0;
	     stat.parent > 2 && stat.parent != ancestor && generation < MAX_GENERATIONS;
	     generation++)
		read_stat(candidate->roots.proc, stat.parent, &stat);
	return stat.parent == ancestor;
}

bool candidate_matches(struct candidate *candidate, const struct rule *rule)
{
	const struct selector *selector = &rule->selector;

	if (selector->kind == SELECT_PID)
		return candidate->pid == selector->pid ||
		       (rule->children && descends_from(candidate, selector->pid));
	if (selector->kind == SELECT_COMM)
		return !strcmp(candidate_stat(candidate)->comm, selector->value);
	return cgroup_matches(candidate_cgroup(candidate), selector);
}

void candidate_done(struct candidate *candidate)
{
	free(candidate->cgroup_text);
}
