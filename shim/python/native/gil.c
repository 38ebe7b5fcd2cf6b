#include "gil.h"

#include "thread.h"

/* Four of the interpreter's switch intervals. Longer gets more marking done, and delays a fork. */
#define PATIENCE_NS (20 * NS_PER_MS)
/* If a third thread keeps the GIL this long through a fork, the child cannot run Python anyway. */
#define STOP_PATIENCE_NS NS_PER_SECOND

enum request {
	REQUEST_NONE,
	REQUEST_CALL,
	REQUEST_HOLD
};

enum lender_state {
	LENDER_IDLE,
	LENDER_ASKING,
	LENDER_HOLDING
};

static struct {
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct thread thread;
	bool stopping;
	enum lender_state state;
	int64_t asked_at_ns;
	enum request request;
	void (*function)(void *argument);
	void *argument;
	struct gil_usage usage;
} lender = { .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER };

static PyThreadState *followed;

static PyThreadState *current_state(void)
{
#if PY_VERSION_HEX >= 0x030d0000
	return PyThreadState_GetUnchecked();
#else
	return _PyThreadState_UncheckedGet();
#endif
}

void gil_follow_thread(void)
{
	/* Any other thread's state may be freed under us. */
	if (gettid() == getpid() && current_state() == PyGILState_GetThisThreadState())
		followed = current_state();
}

void gil_forget_thread(void)
{
	followed = NULL;
}

bool gil_is_held_by_caller(void)
{
	/* Before 3.12 this is the holder's state, whichever thread asks. */
	const PyThreadState *state = current_state();

	return state &&
	       (PY_VERSION_HEX >= 0x030c0000 || state->thread_id == PyThread_get_thread_ident());
}

/* As uWSGI does between requests, when its threads are off. Asking would only burn CPU time. */
__attribute__((no_sanitize("thread"))) static bool host_keeps_gil(void)
{
	const volatile PyThreadState *state = followed;

	if (!state)
		return false;
#if PY_VERSION_HEX >= 0x030d0000
	return state->_status.active && !state->current_frame;
#elif PY_VERSION_HEX >= 0x030c0000
	return state->_status.active && state->cframe == &state->root_cframe;
#elif PY_VERSION_HEX >= 0x030b0000
	return current_state() == state && state->cframe == &state->root_cframe;
#else
	return current_state() == state && !state->frame;
#endif
}

static void set_state(enum lender_state state)
{
	lender.state = state;
	pthread_cond_broadcast(&lender.changed);
}

/* With the lock and the GIL. The request that was asked for may have been withdrawn meanwhile. */
static void serve_request(void)
{
	int64_t began_ns = thread_cpu_ns();

	set_state(LENDER_HOLDING);
	while (lender.request == REQUEST_HOLD)
		pthread_cond_wait(&lender.changed, &lender.lock);
	if (lender.request == REQUEST_CALL) {
		lender.function(lender.argument);
		lender.request = REQUEST_NONE;
	}
	lender.usage.longest_hold_ns =
		MAX(lender.usage.longest_hold_ns, thread_cpu_ns() - began_ns);
}

static void lend(unused_parameter void *none)
{
	int64_t counted_ns = 0;

	pthread_mutex_lock(&lender.lock);
	while (!lender.stopping) {
		if (lender.request == REQUEST_NONE) {
			pthread_cond_wait(&lender.changed, &lender.lock);
			continue;
		}
		lender.state = LENDER_ASKING;
		lender.asked_at_ns = monotonic_ns();
		pthread_mutex_unlock(&lender.lock);

		PyGILState_STATE gil = PyGILState_Ensure();

		pthread_mutex_lock(&lender.lock);
		serve_request();
		PyGILState_Release(gil);

		int64_t cpu_ns = thread_cpu_ns();

		lender.usage.cpu_ns += cpu_ns - counted_ns;
		counted_ns = cpu_ns;
		set_state(LENDER_IDLE);
	}
	pthread_mutex_unlock(&lender.lock);
}

/* With the lock. False once the deadline has passed. */
static bool await_change(int64_t deadline_ns)
{
	struct timespec deadline = { deadline_ns / NS_PER_SECOND, deadline_ns % NS_PER_SECOND };

	return !pthread_cond_clockwait(&lender.changed, &lender.lock, CLOCK_MONOTONIC, &deadline);
}

/* With the lock. Gives the time until which an answer is worth waiting for. */
static int64_t post(enum request request)
{
	if (host_keeps_gil() || !Py_IsInitialized())
		return 0;
	lender.stopping = false;
	if (!lender.thread.running && thread_start(&lender.thread, "tierd-gil", lend, NULL))
		return 0;
	lender.request = request;
	pthread_cond_broadcast(&lender.changed);
	/* A hold stays in force without an answer, so one that is overdue is not waited for again.
	 */
	if (request == REQUEST_HOLD && lender.state == LENDER_ASKING)
		return lender.asked_at_ns + PATIENCE_NS;
	return monotonic_ns() + PATIENCE_NS;
}

bool gil_call(void (*function)(void *argument), void *argument)
{
	pthread_mutex_lock(&lender.lock);
	lender.function = function;
	lender.argument = argument;

	int64_t deadline_ns = post(REQUEST_CALL);

	while (lender.request == REQUEST_CALL && await_change(deadline_ns))
		continue;

	bool called = deadline_ns && lender.request == REQUEST_NONE;

	lender.request = REQUEST_NONE;
	pthread_mutex_unlock(&lender.lock);
	return called;
}

void gil_hold(void)
{
	pthread_mutex_lock(&lender.lock);
	for (int64_t deadline_ns = post(REQUEST_HOLD);
	     deadline_ns && lender.state != LENDER_HOLDING && await_change(deadline_ns);)
		continue;
	pthread_mutex_unlock(&lender.lock);
}

void gil_release(void)
{
	pthread_mutex_lock(&lender.lock);
	lender.request = REQUEST_NONE;
	pthread_cond_broadcast(&lender.changed);
	/* Or the next hold could begin before the program has had its turn. */
	while (lender.state == LENDER_HOLDING)
		pthread_cond_wait(&lender.changed, &lender.lock);
	pthread_mutex_unlock(&lender.lock);
}

struct gil_usage gil_take_usage(void)
{
	pthread_mutex_lock(&lender.lock);

	struct gil_usage usage = lender.usage;

	lender.usage = (struct gil_usage){ 0 };
	pthread_mutex_unlock(&lender.lock);
	return usage;
}

void gil_stop(void)
{
	int64_t deadline_ns = monotonic_ns() + STOP_PATIENCE_NS;
	PyThreadState *lent = NULL;

	pthread_mutex_lock(&lender.lock);
	if (lender.state != LENDER_IDLE && gil_is_held_by_caller())
		lent = PyEval_SaveThread();
	while (lender.state != LENDER_IDLE && await_change(deadline_ns))
		continue;

	bool stops = lender.stopping = lender.state == LENDER_IDLE;

	pthread_cond_broadcast(&lender.changed);
	pthread_mutex_unlock(&lender.lock);
	if (stops)
		thread_join(&lender.thread);
	if (lent)
		PyEval_RestoreThread(lent);
}

void gil_reset(void)
{
	memset(&lender, 0, sizeof(lender));
	pthread_mutex_init(&lender.lock, NULL);
	pthread_cond_init(&lender.changed, NULL);
	if (followed != PyGILState_GetThisThreadState())
		followed = NULL;
}
