#include "server/host/identity.h"

#include <pthread.h>
#include <sys/stat.h>

#include "common/clock.h"
#include "common/vec.h"

enum {
	/*
	 * The helper is abandoned once it and the process have both been found blocked after this
	 * many pauses in a row. Fewer delays the loop less, and turns away more processes that were
	 * only unlucky.
	 */
	PAUSE_MS = 10,
	BLOCKED_PAUSES = 3,
	LONGEST_WAIT_MS = 1000,
	/* With this many helpers abandoned, a process that is blocked is not tried at all. */
	MAX_LEFT_BEHIND = 64,
};

struct helper {
	pid_t thread;
	pthread_cond_t changed;
	bool asked, left_behind;
	int proc;
	pid_t pid;
	struct identity identity;
	int error;
};

static struct {
	pthread_mutex_t lock; /* guards the helpers too */
	struct helper *ready;
	VEC(pid_t) stuck;
} helpers = { .lock = PTHREAD_MUTEX_INITIALIZER };

/*
 * The last number on the NSpid line, or 0 for a process in our own namespace, which has only one.
 */
static pid_t innermost_pid(int proc, pid_t pid)
{
	autofree char *status = read_text(proc, "%d/status", pid);
	char *at = (char *)field_text(status, "NSpid:");
	pid_t innermost = 0;

	if (at)
		strtol(at, &at, 10);
	while (at && *at == '\t')
		innermost = strtol(at, &at, 10);
	return innermost;
}

static int read_now(struct identity *identity, int proc, pid_t pid)
{
	autoclose int dir = open_directory(proc, "%d", pid);
	struct proc_stat stat;
	struct stat link;

	if (proc_read_stat(&stat, dir) || stat.dead)
		return -ESRCH;
	*identity = (struct identity){ .start_time = stat.start_time,
				       .kernel_thread = stat.kernel_thread };
	/* The link may be closed to us. */
	if (innermost_pid(proc, pid))
		identity->pid_namespace =
			fstatat(dir, "ns/pid", &link, 0) ? UINT64_MAX : link.st_ino;
	return 0;
}

static void *serve(void *argument)
{
	autofree struct helper *helper = argument;

	pthread_setname_np(pthread_self(), "tierd-identity");
	pthread_mutex_lock(&helpers.lock);
	helper->thread = gettid();
	while (!helper->left_behind) {
		while (!helper->asked)
			pthread_cond_wait(&helper->changed, &helpers.lock);
		pthread_mutex_unlock(&helpers.lock);
		helper->error = read_now(&helper->identity, helper->proc, helper->pid);
		pthread_mutex_lock(&helpers.lock);
		helper->asked = false;
		pthread_cond_signal(&helper->changed);
	}
	vec_drop(&helpers.stuck, helper->pid);
	pthread_mutex_unlock(&helpers.lock);
	return NULL;
}

static struct helper *new_helper(void)
{
	autofree struct helper *helper = xnew(struct helper);
	pthread_t thread;

	pthread_cond_init(&helper->changed, NULL);
	if (pthread_create(&thread, NULL, serve, helper))
		return NULL;
	pthread_detach(thread);
	return take_pointer(helper);
}

static bool is_blocked(int proc, pid_t id)
{
	autofree char *status = read_text(proc, "%d/status", id);
	const char *state = field_text(status, "State:");

	return state && *state == 'D';
}

static bool is_known_to_be_stuck(int proc, pid_t pid)
{
	vec_each(stuck, &helpers.stuck)
		if (*stuck == pid)
			return true;
	return helpers.stuck.count >= MAX_LEFT_BEHIND && is_blocked(proc, pid);
}

/*
 * False if the helper is blocked. Time alone does not tell, as a busy host can be slow to run it.
 */
static bool await_answer(struct helper *helper)
{
	unsigned blocked = 0;

	for (int64_t start_ms = monotonic_ms(); helper->asked;) {
		int64_t until_ms = monotonic_ms() + PAUSE_MS;
		struct timespec until = { until_ms / 1000, until_ms % 1000 * NS_PER_MS };

		if (pthread_cond_clockwait(&helper->changed, &helpers.lock, CLOCK_MONOTONIC,
					   &until) &&
		    helper->asked && is_blocked(helper->proc, helper->thread) &&
		    (is_blocked(helper->proc, helper->pid) ||
		     until_ms - start_ms > LONGEST_WAIT_MS))
			blocked++;
		else
			blocked = 0;
		if (blocked == BLOCKED_PAUSES)
			return false;
	}
	return true;
}

static int ask_helper(struct identity *identity, int proc, pid_t pid)
{
	if (is_known_to_be_stuck(proc, pid))
		return -EBUSY;

	struct helper *helper = helpers.ready = helpers.ready ?: new_helper();

	if (!helper)
		return -EAGAIN;
	helper->proc = proc;
	helper->pid = pid;
	helper->asked = true;
	pthread_cond_signal(&helper->changed);
	if (await_answer(helper)) {
		*identity = helper->identity;
		return helper->error;
	}
	helper->left_behind = true;
	helpers.ready = NULL;
	vec_push(&helpers.stuck, pid);
	return -EBUSY;
}

int identity_read(struct identity *identity, int proc, pid_t pid)
{
	pthread_mutex_lock(&helpers.lock);

	int error = ask_helper(identity, proc, pid);

	pthread_mutex_unlock(&helpers.lock);
	return error;
}

static bool is_known_as(int proc, pid_t ours, uint64_t namespace, pid_t theirs)
{
	struct identity identity;

	return innermost_pid(proc, ours) == theirs && !identity_read(&identity, proc, ours) &&
	       identity.pid_namespace == namespace && namespace != UINT64_MAX;
}

pid_t translate_pid(int proc, uint64_t namespace, pid_t pid, pid_t likely)
{
	if (!namespace)
		return pid;
	if (is_known_as(proc, likely, namespace, pid))
		return likely;

	autoclosedir DIR *list = list_directory(proc, ".");

	for (uint64_t ours; next_numbered(list, "", &ours);)
		if (is_known_as(proc, ours, namespace, pid))
			return ours;
	return 0;
}

uint64_t namespace_start_time(int proc, uint64_t namespace, pid_t member)
{
	struct identity identity;

	if (identity_read(&identity, proc, translate_pid(proc, namespace, 1, member)))
		return 0;
	return identity.start_time;
}
