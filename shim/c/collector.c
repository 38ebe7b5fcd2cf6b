#include "shim/c/collector.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "common/cleanup.h"
#include "common/clock.h"
#include "shim/c/cache.h"
#include "shim/c/cancellation.h"
#include "shim/c/coldfile.h"
#include "shim/c/epoch.h"
#include "shim/c/hold.h"
#include "shim/c/link.h"
#include "shim/c/pages.h"
#include "shim/c/regroup.h"
#include "shim/c/scan.h"
#include "shim/c/threshold.h"
#include "shim/c/visit.h"

/* Shorter recycles freed slots and hears from tierd sooner, but wakes an idle process more. */
#define TICK_NS (100 * NS_PER_MS)
/*
 * A scope that stays open for longer is treated as long (hold.h). That costs a walk over all slots
 * and slows reads, so shorter punishes a thread that was only preempted. Longer lets more freed
 * memory pile up behind one scope.
 */
#define MIN_SCOPE_TIMEOUT_NS (200 * NS_PER_MS)
/* Busy threads end a grace period by themselves. Fencing sooner interrupts them for nothing. */
#define FENCE_AFTER_NS 3000
/*
 * The collector spins for this long on a grace period before it sleeps. Spinning costs CPU time,
 * but during a sleep the hot objects of a batch are used again, and veto their moves.
 */
#define SLEEP_AFTER_NS 200000
/* Longer sleeps wake less often while a scope stays open, but notice later that it has closed. */
#define MAX_SLEEP_NS (5 * NS_PER_MS)
/* In a child that only scans. Shorter starts collecting sooner once it stops, but wakes more. */
#define CHILD_POLL_NS (20 * NS_PER_MS)
/* Shorter returns empty spans sooner, but also those that the program was about to fill again. */
#define SWEEP_NS (500 * NS_PER_MS)
/*
 * A job that walks all spans waits at least this many times as long as it last took. So in a heap
 * of any size it takes about 5% of a core at most, at the price of running less often.
 */
#define WALK_BACKOFF_FACTOR 20

/* Between the collector and the program's threads. */
static struct {
	pthread_mutex_t lock;
	pthread_cond_t changed;
	bool running, stopping;
	uint64_t windows_begun, windows_ended, windows_wanted;
	struct tobj_stats stats;
} shared = { .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER };

static pthread_t thread;
static pthread_mutex_t work_lock = PTHREAD_MUTEX_INITIALIZER;
static unsigned waiting_forks;

/* The collector's own. */
static struct settings settings;
static struct advice advice;
static struct tobj_stats stats = { .cold_threshold = THRESHOLD_START };
static int64_t window_start_ns, next_sweep_ns, next_poll_ns,
	scope_timeout_ns = MIN_SCOPE_TIMEOUT_NS;
static struct {
	uint64_t epoch;
	int64_t since_ns;
} probe; /* a grace period that tells whether freed slots are stuck */

static void resume_work(void)
{
	while (load_relaxed(&waiting_forks))
		sched_yield();
	pthread_mutex_lock(&work_lock);
}

static void yield_to_fork(void)
{
	if (load_relaxed(&waiting_forks)) {
		pthread_mutex_unlock(&work_lock);
		resume_work();
	}
}

static void sleep_unlocked(int64_t duration_ns)
{
	pthread_mutex_unlock(&work_lock);
	nanosleep(&(struct timespec){ .tv_nsec = duration_ns }, NULL);
	resume_work();
}

static void stop_waiting_for_scopes(void)
{
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

	hold_for_open_scopes();
	stats.long_scopes++;
	scope_timeout_ns =
		MAX(MIN_SCOPE_TIMEOUT_NS,
		    WALK_BACKOFF_FACTOR * (clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns));
}

/* What must go on even while a long window is worked off. */
static void poll_urgent_work(void)
{
	static const struct tobj_stats *const last = &shared.stats;

	next_poll_ns = monotonic_ns() + TICK_NS;
	hold_end_generations();
	cache_reclaim();
	link_poll(last, &advice);
}

/* Spins, then fences the idle threads, then sleeps, and in the end gives up on the long scopes. */
static bool wait_for_scopes(void)
{
	yield_to_fork();
	if (monotonic_ns() >= next_poll_ns)
		poll_urgent_work();

	uint64_t epoch = epoch_advance();
	int64_t start_ns = monotonic_ns(), waited_ns = 0;

	while (!epoch_has_passed(epoch, waited_ns < FENCE_AFTER_NS ? EPOCH_LOOK : EPOCH_FENCE)) {
		if (load_relaxed(&shared.stopping))
			return false;
		if (waited_ns > scope_timeout_ns) {
			stop_waiting_for_scopes();
			return true;
		}
		if (waited_ns > SLEEP_AFTER_NS)
			sleep_unlocked(MIN(waited_ns / 2, MAX_SLEEP_NS));
		waited_ns = monotonic_ns() - start_ns;
	}
	return !load_relaxed(&shared.stopping);
}

/* Between windows nothing waits for a grace period, so a long scope must be looked for. */
static void watch_freed_slots(void)
{
	if (!probe.epoch || epoch_has_passed(probe.epoch, EPOCH_FENCE)) {
		probe.epoch = cache_deferred_bytes() ? epoch_advance() : 0;
		probe.since_ns = monotonic_ns();
	} else if (monotonic_ns() - probe.since_ns >= scope_timeout_ns - TICK_NS / 2) {
		if (visits_begin())
			stop_waiting_for_scopes();
		visits_end();
		probe.epoch = 0;
	}
}

/* Give the kernel what the program has freed, and what a scan has read from the file tier. */
static void sweep(void)
{
	int64_t start_ns = monotonic_ns();

	if (spans_were_emptied())
		pages_release_empty_spans();
	/* Grace periods do not cover a long scope, which may be looking at any header. */
	if (!holding())
		spans_free_headers();
	if (scan_has_left_pages())
		pages_evict_file_tier();
	next_sweep_ns = start_ns + MAX(SWEEP_NS, WALK_BACKOFF_FACTOR * (monotonic_ns() - start_ns));
}

/* The program's own setting overrides the server's advice, which overrides the default. */
static uint32_t window_ms(void)
{
	if (settings.window_ms)
		return settings.window_ms;
	if (advice.window_ms)
		return advice.window_ms;
	return DEFAULT_WINDOW_MS;
}

static void end_window(void)
{
	int64_t now_ns = monotonic_ns();
	/* A window that the program ends early counts as whole: it keeps its own time. */
	int64_t length_ns = MAX(now_ns - window_start_ns, window_ms() * NS_PER_MS);
	bool server_places_cold =
		advice.cold_tier != TIER_KIND_NONE && advice.cold_tier != TIER_KIND_FILE;
	struct regroup_plan plan = {
		.window_seconds = (double)length_ns / NS_PER_SECOND,
		.targets = settings_choose_targets(&settings, advice.promotion_target),
		.use_file = settings.cold_dir[0] && !server_places_cold,
		.hint = server_places_cold ? TOBJ_HINT_NONE : settings.hint,
		.wait_for_scopes = wait_for_scopes,
		.yield_to_fork = yield_to_fork,
	};

	hold_end_generations();
	cache_reclaim();
	if (visits_begin())
		regroup(&plan, &stats);
	visits_end();
	cache_request_flush();
	stats.windows++;
	link_note_change();
	/* After an overrun, the program still gets a whole window in which to show its needs. */
	if (monotonic_ns() - now_ns > window_ms() * NS_PER_MS / 2)
		window_start_ns = monotonic_ns();
	else
		window_start_ns = now_ns;
}

static void publish_stats(void)
{
	stats.window_ms = window_ms();
	stats.registered = advice.registered;
	stats.metadata_bytes = spans_metadata_bytes();
	stats.collector_cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	pthread_mutex_lock(&shared.lock);
	shared.stats = stats;
	shared.windows_ended = shared.windows_begun;
	pthread_cond_broadcast(&shared.changed);
	pthread_mutex_unlock(&shared.lock);
}

enum next_step {
	STOP,
	TICK,
	END_WINDOW
};

static enum next_step sleep_until_needed(void)
{
	int64_t window_end_ns = window_start_ns + window_ms() * NS_PER_MS;
	int64_t wake_ns = MIN(window_end_ns, next_poll_ns);
	struct timespec wake = { wake_ns / NS_PER_SECOND, wake_ns % NS_PER_SECOND };

	pthread_mutex_lock(&shared.lock);
	while (!shared.stopping && shared.windows_wanted <= shared.windows_begun &&
	       pthread_cond_clockwait(&shared.changed, &shared.lock, CLOCK_MONOTONIC, &wake) == 0)
		;

	enum next_step step = TICK;

	if (shared.stopping) {
		step = STOP;
	} else if (shared.windows_wanted > shared.windows_begun ||
		   monotonic_ns() >= window_end_ns) {
		step = END_WINDOW;
		shared.windows_begun++;
	}
	pthread_mutex_unlock(&shared.lock);
	return step;
}

/*
 * If main() ends with pthread_exit(), the process lives until its last thread ends, which must not
 * be ours. The first thread is then a zombie, and the count of threads is it and the collector.
 */
static bool is_last_thread(void)
{
	autoclose int fd = open("/proc/self/stat", O_RDONLY | O_CLOEXEC);
	char text[512] = "", state;
	int nr_threads;

	if (fd < 0 || read(fd, text, sizeof(text) - 1) <= 0)
		return false;

	const char *fields = strrchr(text, ')');

	if (!fields)
		return false;
	/* NOLINTNEXTLINE(cert-err34-c): the kernel's own number */
	if (sscanf(fields,
		   ") %c %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %d",
		   &state, &nr_threads) != 2)
		return false;
	return state == 'Z' && nr_threads == 2;
}

/* False if the program's threads have all ended. */
static bool maintain_heaps(void)
{
	watch_freed_slots();
	if (monotonic_ns() < next_sweep_ns)
		return true;
	sweep();
	return !is_last_thread();
}

/* Nothing moves in a forked child while it only scans (scan.h). False if it ends first. */
static bool wait_while_child_scans(void)
{
	while (!scan_child_allows_moves()) {
		if (load_relaxed(&shared.stopping) || is_last_thread())
			return false;
		cache_reclaim();
		sleep_unlocked(load_relaxed(&child_is_scanning) ? CHILD_POLL_NS : NS_PER_MS);
	}
	return true;
}

static void *run(unused_parameter void *argument)
{
	pthread_setname_np(pthread_self(), "tierobj");
	resume_work();

	enum next_step step = wait_while_child_scans() ? TICK : STOP;

	if (step != STOP)
		link_open(settings.class_name);
	window_start_ns = monotonic_ns();
	while (step != STOP) {
		if (step == END_WINDOW)
			end_window();
		publish_stats();
		poll_urgent_work();
		if (!maintain_heaps())
			break;
		pthread_mutex_unlock(&work_lock);
		step = sleep_until_needed();
		resume_work();
	}
	link_close();
	advice = (struct advice){ 0 };
	poll_urgent_work();
	sweep();
	publish_stats();
	pthread_mutex_unlock(&work_lock);
	return NULL;
}

static void set_state(bool running, bool stopping)
{
	pthread_mutex_lock(&shared.lock);
	shared.running = running;
	store_relaxed(&shared.stopping, stopping);
	shared.windows_wanted = 0;
	pthread_cond_broadcast(&shared.changed);
	pthread_mutex_unlock(&shared.lock);
}

int collector_start(const struct settings *given)
{
	sigset_t all, previous;

	settings = *given;
	set_state(true, false);

	/* The program's signals are not for us, and a file size limit must not end it. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &previous);
	int error = pthread_create(&thread, NULL, run, NULL);
	pthread_sigmask(SIG_SETMASK, &previous, NULL);

	if (error)
		set_state(false, false);
	return -error;
}

void collector_stop(void)
{
	set_state(false, true);
	/* As the process's last thread, the collector runs its exit handlers. */
	if (!pthread_equal(thread, pthread_self()))
		pthread_join(thread, NULL);
}

int tobj_collect(void)
{
	if (tobj_self_.depth)
		return -EDEADLK;

	WITHOUT_CANCELLATION;

	scan_end_in_child();
	/* In the child of a fork() this scope also restarts the collector. */
	tobj_enter();
	cache_release_thread();
	tobj_leave();

	pthread_mutex_lock(&shared.lock);
	uint64_t wanted = shared.windows_wanted = shared.windows_begun + 1;

	pthread_cond_broadcast(&shared.changed);
	while (shared.running && shared.windows_ended < wanted)
		pthread_cond_wait(&shared.changed, &shared.lock);

	bool done = shared.windows_ended >= wanted;

	pthread_mutex_unlock(&shared.lock);
	return done ? 0 : -ESRCH;
}

void tobj_get_stats(struct tobj_stats *out)
{
	pthread_mutex_lock(&shared.lock);
	struct tobj_stats copy = shared.stats;
	pthread_mutex_unlock(&shared.lock);

	copy.size = MIN(out->size, sizeof(copy));
	copy.deferred_bytes = cache_deferred_bytes() + hold_freed_bytes();
	memcpy(out, &copy, copy.size);
}

void collector_before_fork(void)
{
	add_relaxed(&waiting_forks, 1);
	pthread_mutex_lock(&work_lock);
	add_relaxed(&waiting_forks, -1);
	pthread_mutex_lock(&shared.lock);
	coldfile_before_fork();
	scan_before_fork();
}

void collector_after_fork_in_parent(void)
{
	coldfile_after_fork_in_parent();
	scan_after_fork_in_parent();
	pthread_mutex_unlock(&shared.lock);
	pthread_mutex_unlock(&work_lock);
}

void collector_after_fork_in_child(void)
{
	coldfile_after_fork_in_child();
	scan_after_fork_in_child();
	link_close();
	visits_end();
	advice = (struct advice){ 0 };
	shared.running = shared.stats.registered = false;
	pthread_cond_init(&shared.changed, NULL);
	pthread_mutex_unlock(&shared.lock);
	pthread_mutex_unlock(&work_lock);
}
