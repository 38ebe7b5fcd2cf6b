#include "server/workload/match.h"

#include <inttypes.h>

#include "common/names.h"
#include "common/text.h"

enum {
	SHORTEST_UID = 32
};

const char *cgroup_path(char *proc_cgroup)
{
	const char *unified = "/", *legacy = NULL;

	each_line(line, proc_cgroup) {
		const char *controllers = strchrnul(line, ':');

		const char *path = text_after(line, "0::");

		if (path) {
			unified = path;
			continue;
		}
		path = text_after(controllers, ":name=systemd:");
		if (!path)
			path = text_after(controllers, ":memory:");
		if (path && (!legacy || strlen(path) >= strlen(legacy)))
			legacy = path;
	}
	return legacy && !strcmp(unified, "/") ? legacy : unified;
}

/*
 * How much of a path can be trusted. Below a user's own systemd the user chooses the names, and
 * could pose as any unit or pod.
 */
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

const char *cgroup_below_manager(const char *path, uint32_t *uid)
{
	const char *manager = strstr(path, "/user@"), *below = path + trusted_length(path);
	int length = 0;

	if (!manager || sscanf(manager, "/user@%" SCNu32 ".service%n", uid, &length) != 1)
		return NULL;
	return manager + length == below ? below : NULL;
}

bool unit_template(const char *name, size_t length, char template[SELECTOR_SIZE])
{
	const char *at = memchr(name, '@', length), *type = memrchr(name, '.', length);

	if (!at || !type || type <= at + 1)
		return false;
	snprintf(template, SELECTOR_SIZE, "%.*s%.*s", (int)(at + 1 - name), name,
		 (int)(name + length - type), type);
	return true;
}

static bool has_unit(const char *path, const char *end, const char *unit)
{
	char template[SELECTOR_SIZE];

	for (const char *slash = path, *next; slash < end; slash = next) {
		next = strchrnul(slash + 1, '/');
		if (ends_component(text_after(slash + 1, unit)) ||
		    (unit_template(slash + 1, next - slash - 1, template) &&
		     !strcmp(template, unit)))
			return true;
	}
	return false;
}

bool cgroup_matches(const char *path, const struct selector *selector)
{
	struct pod pod;
	uint32_t uid;

	if (selector->kind == SELECT_POD)
		return cgroup_pod(path, &pod) && !strcmp(pod.uid, selector->value);
	if (selector->kind == SELECT_CGROUP)
		return !selector->value[1] || ends_component(text_after(path, selector->value));
	if (!selector->has_user)
		return has_unit(path, path + trusted_length(path), selector->value);

	const char *below = cgroup_below_manager(path, &uid);

	return below && uid == selector->uid &&
	       has_unit(below, strchr(below, '\0'), selector->value);
}

const struct candidate_facts *candidate_facts(struct candidate *candidate)
{
	struct candidate_facts *facts = &candidate->facts;

	if (candidate->has_facts)
		return facts;

	autofree char *status = read_text(candidate->roots.proc, "%d/status", candidate->pid);
	const char *state = field_text(status, "State:") ?: "";

	status_name(status, facts->comm);
	comm_normalise(facts->comm);
	facts->parent = field_number(status, "PPid:");
	facts->first_thread_exited = *state == 'Z' && field_number(status, "Threads:") > 1;
	facts->has_memory = facts->first_thread_exited || field_text(status, "VmSize:");
	candidate->has_facts = true;
	return facts;
}

const char *candidate_status(struct candidate *candidate)
{
	if (candidate->status)
		return candidate->status;

	autoclose int dir = open_directory(candidate->roots.proc, "%d", candidate->pid);

	return candidate->status = proc_read_status(candidate->roots.proc, dir, candidate->pid);
}

static char *read_cgroups(struct candidate *candidate)
{
	int proc = candidate->roots.proc;

	if (!candidate_facts(candidate)->first_thread_exited)
		return read_text(proc, "%d/cgroup", candidate->pid);

	autoclose int dir = open_directory(proc, "%d", candidate->pid);
	autoleave struct live_thread thread = live_thread_open(proc, dir, candidate->pid);

	return read_text(thread.dir, "cgroup");
}

const char *candidate_cgroup(struct candidate *candidate)
{
	if (!candidate->cgroup) {
		candidate->cgroup_text = read_cgroups(candidate);
		candidate->cgroup = cgroup_path(candidate->cgroup_text);
	}
	return candidate->cgroup;
}

/* The real id, since anybody can take on another effective one by running a set-uid program. */
bool candidate_has_user(struct candidate *candidate, const struct selector *selector)
{
	return !selector->has_user ||
	       status_ids(candidate_status(candidate), "Uid:").real == selector->uid;
}

bool candidate_matches(struct candidate *candidate, const struct selector *selector)
{
	if (selector->kind == SELECT_COMM)
		return !strcmp(candidate_facts(candidate)->comm, selector->value) &&
		       candidate_has_user(candidate, selector);
	return cgroup_matches(candidate_cgroup(candidate), selector);
}

void candidate_done(struct candidate *candidate)
{
	free(candidate->status);
	free(candidate->cgroup_text);
}
