/* lifecycle.c - start, stop, the coming and going of threads, fork() and exit(). */
#include "shim/c/lifecycle.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "shim/c/cache.h"
#include "shim/c/cancellation.h"
#include "shim/c/cc/stack.h"
#include "shim/c/coldfile.h"
#include "shim/c/collector.h"
#include "shim/c/epoch.h"
#include "shim/c/log.h"
#include "shim/c/owners.h"
#include "shim/c/scan.h"
#include "shim/c/visit.h"

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t thread_key;
static int setup_error;

static pthread_mutex_t control_lock = PTHREAD_MUTEX_INITIALIZER;
static enum {
	STOPPED,
	RUNNING,
	LOST_IN_FORK /* it ran in the parent, and this child has not started its own yet */
} state;
static struct settings settings;
static bool start_is_decided, exiting;

static void on_thread_exit(unused_parameter void *value)
{
	/* pthread_exit() or cancellation inside a scope must not leave it open for ever. */
	tobj_enter();
	stack_forget_holders(UINTPTR_MAX);
	cache_release_thread();
	tobj_unwind(0);
	epoch_remove_thread();
	pthread_setspecific(thread_key, NULL);
}

unsigned tobj_scope_depth(void)
{
	return tobj_self_.depth;
}

void tobj_unwind(unsigned depth)
{
	if (tobj_self_.depth > depth) {
		tobj_self_.depth = depth + 1;
		tobj_leave();
	}
}

/*
 * Guides on main()'s stack, or in what destructors free, are about to go. The collector is not
 * waited for: exit() may have come from a signal handler, in a thread that holds one of our locks.
 */
static void on_process_exit(void)
{
	store_relaxed(&exiting, true);
	visits_forbid();
}

/* Takes every lock of ours, so that the child inherits none that another thread holds. */
static void before_fork(void)
{
	WITHOUT_CANCELLATION;

	pthread_mutex_lock(&control_lock);
	collector_before_fork();
	pairs_lock();
	cache_lock();
	epoch_lock();
	spans_lock_all();
	space_lock_all();
}

static void unlock_allocator(void)
{
	space_unlock_all();
	spans_unlock_all();
	epoch_unlock();
	cache_unlock();
	pairs_unlock();
}

static void after_fork_in_parent(void)
{
	unlock_allocator();
	collector_after_fork_in_parent();
	pthread_mutex_unlock(&control_lock);
}

/* Most children only exec, so the collector comes back with the child's next scope. */
static void after_fork_in_child(void)
{
	WITHOUT_CANCELLATION;

	epoch_forget_other_threads();
	unlock_allocator();
	collector_after_fork_in_child();
	if (state == RUNNING)
		state = LOST_IN_FORK;
	pthread_mutex_unlock(&control_lock);
}

static void set_up(void)
{
	epoch_setup();
	visit_setup();
	if (pthread_key_create(&thread_key, on_thread_exit) != 0 ||
	    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child) != 0)
		log_abort("out of memory or of thread-specific keys");
	setup_error = space_reserve();
}

void lifecycle_set_up(void)
{
	pthread_once(&once, set_up);
}

static int refuse(int error, const char *what, const char *object)
{
	char reason[64];

	log_message("%s%s: %s", what, object, strerror_r(-error, reason, sizeof(reason)));
	return error;
}

static int start_thread(void)
{
	int error = collector_start(&settings);

	store_relaxed(&state, error ? STOPPED : RUNNING);
	return error ? refuse(error, "cannot start the collector", "") : 0;
}

/* The slow path of tobj_enter(): a thread's first scope, or its first since it slept (epoch.h). */
void tobj_wake_(void)
{
	lifecycle_set_up();
	if (!pthread_getspecific(thread_key) && pthread_setspecific(thread_key, &thread_key) != 0)
		log_abort("out of memory for a thread's first scope");
	epoch_wake_thread();

	if (load_relaxed(&state) == LOST_IN_FORK && pthread_mutex_trylock(&control_lock) == 0) {
		if (state == LOST_IN_FORK)
			start_thread();
		pthread_mutex_unlock(&control_lock);
	}
}

static int open_file_tier(void)
{
	int error = settings.cold_dir[0] ? coldfile_open(settings.cold_dir) : 0;

	warning_clear(WARNING_FILE_TIER);
	if (error != -EMEDIUMTYPE)
		return error ? refuse(error, "cannot keep a file tier in ", settings.cold_dir) : 0;

	warning_raise(WARNING_FILE_TIER,
		      "the file tier is off: its directory is on tmpfs or the like, where it saves "
		      "nothing");
	settings.cold_dir[0] = '\0';
	return 0;
}

static int start(const struct tobj_options *options)
{
	static bool stops_at_exit;
	int error = settings_read(options, &settings);

	if (error)
		return error;
	if (setup_error)
		return refuse(setup_error, "cannot reserve address space", "");
	error = open_file_tier();
	if (error)
		return error;
	if (!stops_at_exit)
		stops_at_exit = atexit(on_process_exit) == 0;
	return start_thread();
}

int tobj_start_with(const struct tobj_options *options)
{
	WITHOUT_CANCELLATION;

	lifecycle_set_up();
	pthread_mutex_lock(&control_lock);
	store_relaxed(&start_is_decided, true);
	scan_end_in_child();

	int error = 0;

	if (state == STOPPED)
		error = start(options);
	else if (state == LOST_IN_FORK)
		error = start_thread();
	pthread_mutex_unlock(&control_lock);
	return error;
}

int tobj_start(void)
{
	return tobj_start_with(NULL);
}

void start_unless_decided(void)
{
	if (!load_relaxed(&start_is_decided) && !exchange(&start_is_decided, true))
		tobj_start();
}

void tobj_stop(void)
{
	WITHOUT_CANCELLATION;

	if (load_relaxed(&exiting))
		return;
	pthread_mutex_lock(&control_lock);
	store_relaxed(&start_is_decided, true);
	if (state == RUNNING)
		collector_stop();
	store_relaxed(&state, STOPPED);
	pthread_mutex_unlock(&control_lock);
}
