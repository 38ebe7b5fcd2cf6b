#include "gil.h"

#include "thread.h"

/* Four of the interpreter's switch intervals. Longer gets more marking done, and delays a fork. */
#define ANSWER_TIMEOUT_NS (20 * NS_PER_MS)
/* If a third thread keeps the GIL this long through a fork, the child cannot run Python anyway. */
#define STOP_TIMEOUT_NS NS_PER_SECOND

enum request {
	REQUEST_NONE,
	REQUEST_CALL,
	REQUEST_HOLD
};

enum proxy_state {
	PROXY_IDLE,
	PROXY_WAITING,
	PROXY_HOLDING
};

static struct {
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct thread thread;
	bool stopping;
	enum proxy_state state;
	int64_t asked_at_ns;
	enum request request;
	void (*function)(void *argument);
	void *argument;
	struct gil_usage usage;
} proxy = { .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER };

static PyThreadState *main_thread;

static PyThreadState *current_state(void)
{
#if PY_VERSION_HEX >= 0x030d0000
	return PyThreadState_GetUnchecked();
#else
	return _PyThreadState_UncheckedGet();
#endif
}

void gil_watch_main_thread(void)
{
	/* Any other thread's state may be freed under us. */
	if (gettid() == getpid() && current_state() == PyGILState_GetThisThreadState())
		main_thread = current_state();
}

void gil_forget_main_thread(void)
{
	main_thread = NULL;
}

bool gil_is_held_by_caller(void)
{
	/* Before 3.12 this is the holder's state, whichever thread asks. */
	const PyThreadState *state = current_state();

	return state &&
	       (PY_VERSION_HEX >= 0x030c0000 || state->thread_id == PyThread_get_thread_ident());
}

/*
 * Does the main thread hold the GIL while it runs no Python code? uWSGI does that between requests
 * when its threads are off. It will not give the GIL up, so waiting would only burn CPU time.
 */
__attribute__((no_sanitize("thread"))) static bool host_keeps_gil(void)
{
	const volatile PyThreadState *state = main_thread;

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

static void set_state(enum proxy_state state)
{
	proxy.state = state;
	pthread_cond_broadcast(&proxy.changed);
}

/*
 * Call with the lock and the GIL. The request may have been withdrawn during the wait for the GIL.
 */
static void serve_request(void)
{
	int64_t began_ns = thread_cpu_ns();

	set_state(PROXY_HOLDING);
	while (proxy.request == REQUEST_HOLD)
		pthread_cond_wait(&proxy.changed, &proxy.lock);
	if (proxy.request == REQUEST_CALL) {
		proxy.function(proxy.argument);
		proxy.request = REQUEST_NONE;
	}
	proxy.usage.longest_hold_ns = MAX(proxy.usage.longest_hold_ns, thread_cpu_ns() - began_ns);
}

static void run_proxy(unused_parameter void *none)
{
	int64_t counted_ns = 0;

	pthread_mutex_lock(&proxy.lock);
	while (!proxy.stopping) {
		if (proxy.request == REQUEST_NONE) {
			pthread_cond_wait(&proxy.changed, &proxy.lock);
			continue;
		}
		proxy.state = PROXY_WAITING;
		proxy.asked_at_ns = monotonic_ns();
		pthread_mutex_unlock(&proxy.lock);

		PyGILState_STATE gil = PyGILState_Ensure();

		pthread_mutex_lock(&proxy.lock);
		serve_request();
		PyGILState_Release(gil);

		int64_t cpu_ns = thread_cpu_ns();

		proxy.usage.cpu_ns += cpu_ns - counted_ns;
		counted_ns = cpu_ns;
		set_state(PROXY_IDLE);
	}
	pthread_mutex_unlock(&proxy.lock);
}

/* With the lock. False once the deadline has passed. */
static bool await_change(int64_t deadline_ns)
{
	struct timespec deadline = { deadline_ns / NS_PER_SECOND, deadline_ns % NS_PER_SECOND };

	return !pthread_cond_clockwait(&proxy.changed, &proxy.lock, CLOCK_MONOTONIC, &deadline);
}

/* Call with the lock. Returns the deadline for an answer, or 0 if the request was not made. */
static int64_t post(enum request request)
{
	if (host_keeps_gil() || !Py_IsInitialized())
		return 0;
	proxy.stopping = false;
	if (!proxy.thread.running && thread_start(&proxy.thread, "tierd-gil", run_proxy, NULL))
		return 0;
	proxy.request = request;
	pthread_cond_broadcast(&proxy.changed);
	/*
	 * A hold stays requested after a timeout, so one that is already overdue gets no new wait.
	 */
	if (request == REQUEST_HOLD && proxy.state == PROXY_WAITING)
		return proxy.asked_at_ns + ANSWER_TIMEOUT_NS;
	return monotonic_ns() + ANSWER_TIMEOUT_NS;
}

bool gil_call(void (*function)(void *argument), void *argument)
{
	pthread_mutex_lock(&proxy.lock);
	proxy.function = function;
	proxy.argument = argument;

	int64_t deadline_ns = post(REQUEST_CALL);

	while (proxy.request == REQUEST_CALL && await_change(deadline_ns))
		continue;

	bool called = deadline_ns && proxy.request == REQUEST_NONE;

	proxy.request = REQUEST_NONE;
	pthread_mutex_unlock(&proxy.lock);
	return called;
}

void gil_hold(void)
{
	pthread_mutex_lock(&proxy.lock);
	for (int64_t deadline_ns = post(REQUEST_HOLD);
	     deadline_ns && proxy.state != PROXY_HOLDING && await_change(deadline_ns);)
		continue;
	pthread_mutex_unlock(&proxy.lock);
}

void gil_release(void)
{
	pthread_mutex_lock(&proxy.lock);
	proxy.request = REQUEST_NONE;
	pthread_cond_broadcast(&proxy.changed);
	/*
	 * Wait for the release, or the next hold could begin before the program has had its turn.
	 */
	while (proxy.state == PROXY_HOLDING)
		pthread_cond_wait(&proxy.changed, &proxy.lock);
	pthread_mutex_unlock(&proxy.lock);
}

struct gil_usage gil_take_usage(void)
{
	pthread_mutex_lock(&proxy.lock);

	struct gil_usage usage = proxy.usage;

	proxy.usage = (struct gil_usage){ 0 };
	pthread_mutex_unlock(&proxy.lock);
	return usage;
}

void gil_stop(void)
{
	int64_t deadline_ns = monotonic_ns() + STOP_TIMEOUT_NS;
	PyThreadState *saved = NULL;

	pthread_mutex_lock(&proxy.lock);
	if (proxy.state != PROXY_IDLE && gil_is_held_by_caller())
		saved = PyEval_SaveThread();
	while (proxy.state != PROXY_IDLE && await_change(deadline_ns))
		continue;

	bool stops = proxy.stopping = proxy.state == PROXY_IDLE;

	pthread_cond_broadcast(&proxy.changed);
	pthread_mutex_unlock(&proxy.lock);
	if (stops)
		thread_join(&proxy.thread);
	if (saved)
		PyEval_RestoreThread(saved);
}

void gil_reset(void)
{
	memset(&proxy, 0, sizeof(proxy));
	pthread_mutex_init(&proxy.lock, NULL);
	pthread_cond_init(&proxy.changed, NULL);
	if (main_thread != PyGILState_GetThisThreadState())
		main_thread = NULL;
}
