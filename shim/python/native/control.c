#include "control.h"

#include "gil.h"
#include "runner.h"

/*
 * A child's sampler waits this long, so that the child can first exec, close its descriptors,
 * change its user or run Python's hook. Longer also spares short-lived children the cost of
 * starting.
 */
#define CHILD_DELAY_NS (250 * NS_PER_MS)

enum {
	/*
	 * How often resume_in_frame() waits for the forking frame before it restarts the thread
	 * anyway.
	 */
	MAX_DEFERRALS = 10000
};

/* Whether the calling thread is inside a fork, and whether Python's hook announced it. */
enum fork_kind {
	FORK_NONE,
	FORK_HOOKED,
	FORK_BARE
};

/*
 * Nobody waits for this lock while holding the GIL. `sampler` changes only under both, so either is
 * enough to read it.
 */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct sampler *sampler;
static struct runner runner;
static pid_t owner;
static unsigned forks_under_way, deferrals;
static _Thread_local enum fork_kind own_fork;

/* The GIL is given up only if need be: a host that forks from C does not expect it. */
static void take_lock(void)
{
	if (!pthread_mutex_trylock(&lock))
		return;

	PyThreadState *self = gil_is_held_by_caller() ? PyEval_SaveThread() : NULL;

	pthread_mutex_lock(&lock);
	if (self)
		PyEval_RestoreThread(self);
}

/* Restart the thread unless a fork is under way. Returns 0 or a negative errno. */
static int run_and_unlock(void)
{
	int error = sampler && !forks_under_way ? runner_start(&runner, sampler) : 0;

	if (error)
		sampler_note_failure(sampler, error);
	pthread_mutex_unlock(&lock);
	return error;
}

/* In a child, the threads are gone and the lock may belong to a thread that is gone too. */
static struct sampler *reset_in_child(void)
{
	owner = getpid();
	pthread_mutex_init(&lock, NULL);
	runner.thread.running = false;
	forks_under_way = 0;
	own_fork = FORK_NONE;
	gil_reset();
	return take_pointer(sampler);
}

static void pause_for_fork(enum fork_kind kind)
{
	if (own_fork || owner != getpid())
		return;
	take_lock();
	runner_stop(&runner);
	forks_under_way++;
	own_fork = kind;
	pthread_mutex_unlock(&lock);
}

static void resume_after_fork(void)
{
	take_lock();
	forks_under_way -= forks_under_way > 0;
	run_and_unlock();
}

static void prepare_bare_fork(void)
{
	pause_for_fork(FORK_BARE);
}

static void finish_bare_fork(void)
{
	int error = errno;

	if (own_fork == FORK_BARE) {
		own_fork = FORK_NONE;
		resume_after_fork();
	}
	errno = error;
}

/* Touches nothing of Python's, since the host may not hold the GIL, or ever use it again. */
static void start_in_child(void)
{
	enum fork_kind kind = own_fork;
	struct sampler *inherited = reset_in_child();

	if (!inherited || !kind)
		return;
	sampler = sampler_new(&inherited->settings, inherited);
	sampler_free(inherited, true);
	if (sampler)
		sampler->first_step_ns = monotonic_ns() + CHILD_DELAY_NS;
	/* Python is about to rebuild the GIL, and tells us when it has. */
	if (kind != FORK_HOOKED)
		control_after_fork_in_child();
}

int control_replace(struct sampler *fresh)
{
	if (!owner)
		pthread_atfork(prepare_bare_fork, finish_bare_fork, start_in_child);
	/* After a raw clone(2) the old sampler may be in any state, so it is left alone. */
	if (owner != getpid())
		reset_in_child();
	take_lock();
	runner_stop(&runner);
	if (sampler)
		sampler_free(sampler, false);
	collector_walk_stop();
	sampler = fresh;
	return run_and_unlock();
}

struct sampler *control_sampler(void)
{
	return owner == getpid() ? sampler : NULL;
}

void control_before_fork(void)
{
	pause_for_fork(FORK_HOOKED);
}

/*
 * From 3.12 fork() warns if it then finds a second thread, and may look after running its hooks.
 * So the thread comes back from a pending call, once the frame that forked is running again.
 */
static int resume_in_frame(void *frame)
{
	bool should_wait = PyEval_GetFrame() != frame && ++deferrals <= MAX_DEFERRALS;

	if (should_wait && Py_AddPendingCall(resume_in_frame, frame) == 0)
		return 0;
	resume_after_fork();
	return 0;
}

void control_after_fork_in_parent(void)
{
	/* A host that forks from C has no frame to come back to. */
	bool would_warn = PY_VERSION_HEX >= 0x030c0000 && gettid() == getpid() && PyEval_GetFrame();

	if (own_fork != FORK_HOOKED)
		return;
	own_fork = FORK_NONE;
	deferrals = 0;
	if (!would_warn || Py_AddPendingCall(resume_in_frame, PyEval_GetFrame()))
		resume_after_fork();
}

void control_after_fork_in_child(void)
{
	if (owner != getpid())
		return;
	take_lock();
	run_and_unlock();
}
