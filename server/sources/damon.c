/*
 * damon.c - a watcher that finds idle pages with the kernel's DAMON.
 *
 * It has two modes. A few processes each get a monitor of their own, which reports on regions of
 * virtual memory. That is cheap and quick, but coarse. Any number of others are scanned page by
 * page (page_probe.h), through one more monitor that they take turns at.
 */
#include <sys/mman.h>

#include "common/clock.h"
#include "policies/heat/evidence.h"
#include "server/host/kernel_features.h"
#include "server/sources/page_probe.h"
#include "server/sources/source.h"

enum {
	/*
	 * DAMON's aggregation interval, and how often its regions are read. Shorter follows a
	 * change sooner, for more CPU time.
	 */
	INTERVAL_MS = 1000,
	READ_EVERY_MS = 3000,
	/* The self-test at start uses a short interval, so as not to delay the server. */
	TRIAL_INTERVAL_MS = 20,
	TRIAL_BYTES = 64 * PAGE_BYTES,
	TRIAL_READS = 10,
	/* After this many failed commands in a row, the process goes to the next watcher. */
	MAX_FAILURES = 3,
	/* A command takes an interval or so. One that takes this long waits for a stuck process. */
	STUCK_MS = 10000,
	NO_SLOT = -1,
};

struct monitor {
	struct job job;
	struct process *process;
	int slot; /* NO_SLOT while it is watched page by page */
	bool busy, started, detached;
	int64_t due_ms;
	unsigned earlier_s, read_s; /* when the last two readings were taken */
	unsigned failures;
	int error;
	damon_region_list regions;
	struct page_probe *probe;
};

/*
 * Every sysfs command waits for DAMON's kernel thread, so the commands have a worker of their own.
 */
static struct {
	struct damon_channel channel;
	bool taken[DAMON_MONITORS];
	bool claimed; /* the sysfs tree is ours */
	bool wanted;  /* the source is started */
} shared;

/* The kernel serves one command at a time, so one stuck process holds up every monitor. */
static bool is_held_up(struct error *reason)
{
	if (!shared.channel.worker.pending ||
	    monotonic_ms() - shared.channel.progress_ms < STUCK_MS)
		return false;
	fail(reason, "DAMON is waiting for a process that is stuck");
	return true;
}

static void release_if_unwanted(void)
{
	if (shared.wanted || !shared.claimed || shared.channel.worker.pending)
		return;
	damon_release(&shared.channel.sysfs);
	shared.claimed = false;
}

static void stop_monitor(struct job *job)
{
	int slot = container_of(job, struct monitor, job)->slot;

	if (slot != NO_SLOT)
		damon_stop(&shared.channel.sysfs, slot);
}

static void free_monitor(struct job *job)
{
	struct monitor *monitor = container_of(job, struct monitor, job);

	process_put(monitor->process);
	vec_free(&monitor->regions);
	free(monitor);
	shared.channel.progress_ms = monotonic_ms();
	release_if_unwanted();
}

static void submit(struct monitor *monitor, void (*work)(struct job *), void (*done)(struct job *))
{
	if (!shared.channel.worker.pending)
		shared.channel.progress_ms = monotonic_ms();
	monitor->busy = true;
	monitor->job = (struct job){ .work = work, .done = done };
	worker_submit(&shared.channel.worker, &monitor->job);
}

/* Jobs run in order, so the slot's next user starts only after this stop. */
static void retire(struct monitor *monitor)
{
	if (monitor->slot != NO_SLOT)
		shared.taken[monitor->slot] = false;
	submit(monitor, stop_monitor, free_monitor);
}

/* On the worker. The first call starts the monitor, and later ones read its regions. */
static void read_monitor(struct job *job)
{
	struct monitor *monitor = container_of(job, struct monitor, job);
	autoleave struct live_thread thread = process_reach(monitor->process);

	monitor->regions.count = 0;
	if (monitor->started)
		monitor->error =
			damon_read(&shared.channel.sysfs, monitor->slot, &monitor->regions);
	else
		monitor->error = damon_start(&shared.channel.sysfs, monitor->slot, thread.id,
					     INTERVAL_MS, 0, 0);
	monitor->started = !monitor->error;
}

static void note_pages(const struct monitor *monitor, uint64_t page, uint64_t pages,
		       const struct damon_region *region)
{
	struct process *process = monitor->process;

	/*
	 * In older kernels a region's age goes on growing while its accesses waver between none and
	 * a few. So the age is only an upper bound on the idle time.
	 */
	if (!region->accesses)
		heatmap_note_idle_at_most(process->space.map, page, pages, monitor->earlier_s,
					  monitor->read_s, region->age * INTERVAL_MS / 1000);
	else if (process->space.sampler)
		heatmap_note_use(process->space.map, page, pages,
				 TEMPERATURE_UNKNOWN); /* the samples say more */
	else
		heatmap_note_use(process->space.map, page, pages,
				 TEMPERATURE_HOT / 2 +
					 TEMPERATURE_HOT * region->accesses / DAMON_CHECKS);
}

/* A region may span terabytes of holes, so only the blocks that exist are visited. */
static void note_region(const struct monitor *monitor, const struct damon_region *region)
{
	vec_each(block, &monitor->process->space.map->blocks) {
		uint64_t first = MAX(region->start >> PAGE_SHIFT, block->first_page);
		uint64_t end = MIN(region->end >> PAGE_SHIFT, block->first_page + BLOCK_PAGES);

		if (first < end)
			note_pages(monitor, first, end - first, region);
	}
}

static void finish_read(struct job *job)
{
	struct monitor *monitor = container_of(job, struct monitor, job);

	shared.channel.progress_ms = monotonic_ms();
	monitor->busy = false;
	monitor->due_ms = monotonic_ms() + READ_EVERY_MS;
	monitor->earlier_s = monitor->read_s;
	monitor->read_s = monotonic_ms() / 1000;
	monitor->failures = monitor->error ? monitor->failures + 1 : 0;
	if (monitor->detached) {
		retire(monitor);
		return;
	}
	vec_each(region, &monitor->regions)
		note_region(monitor, region);
	monitor->process->space.heat_has_changed = true;
}

/* Give the process a monitor of its own. False if none is free. */
static bool watch_by_region(struct monitor *monitor)
{
	for (int slot = 0; slot < DAMON_MONITORS; slot++) {
		if (shared.taken[slot])
			continue;
		if (monitor->probe)
			page_probe_close(monitor->probe);
		monitor->probe = page_probe_open(monitor->process, &shared.channel, PROBE_RATES);
		monitor->slot = slot;
		shared.taken[slot] = true;
		return true;
	}
	return false;
}

static bool poll_damon(void *state, struct error *reason)
{
	struct monitor *monitor = state;

	if (is_held_up(reason))
		return false;

	bool can_scan = page_probe_poll(monitor->probe);

	if (monitor->slot == NO_SLOT && !can_scan && !watch_by_region(monitor))
		return fail(reason,
			    "it cannot look at each page here, and its %d monitors are all taken",
			    DAMON_MONITORS);
	if (monitor->busy || monitor->slot == NO_SLOT)
		return true;
	if (monitor->failures >= MAX_FAILURES && monitor->error == -EEXIST)
		return fail(reason, "someone else has taken DAMON over");
	if (monitor->failures >= MAX_FAILURES)
		return fail(reason, "%s", strerror(-monitor->error));
	if (monotonic_ms() >= monitor->due_ms)
		submit(monitor, read_monitor, finish_read);
	return true;
}

static void *attach_damon(struct process *process, struct error *reason)
{
	if (is_held_up(reason))
		return NULL;

	struct monitor *monitor = xnew(struct monitor);

	monitor->process = process_hold(process);
	monitor->slot = NO_SLOT;
	/*
	 * For a slow node, watch by region: that follows a change within seconds, and leaves the
	 * page scans free to measure rates. For swap, watch by page, because swapping out a hot
	 * page in an idle region costs too much.
	 */
	if (!service_may_demote(process->space.service) || !watch_by_region(monitor))
		monitor->probe = page_probe_open(process, &shared.channel, PROBE_IDLENESS);
	return monitor;
}

static void detach_damon(void *state)
{
	struct monitor *monitor = state;

	page_probe_close(take_pointer(monitor->probe));
	monitor->detached = true;
	if (!monitor->busy)
		retire(monitor);
}

struct trial {
	volatile char *memory;
	bool over;
};

/* Changing the protection flushes the TLB, without which an access would leave no trace. */
static void *keep_touching(void *argument)
{
	struct trial *trial = argument;

	while (!__atomic_load_n(&trial->over, __ATOMIC_RELAXED)) {
		for (size_t offset = 0; offset < TRIAL_BYTES; offset += PAGE_BYTES)
			trial->memory[offset] = 1;
		mprotect((void *)trial->memory, TRIAL_BYTES, PROT_READ);
		mprotect((void *)trial->memory, TRIAL_BYTES, PROT_READ | PROT_WRITE);
		usleep(1000);
	}
	return NULL;
}

/* The self-test: DAMON must see accesses to memory that a thread of ours keeps writing. */
static bool sees_accesses(struct roots roots, struct error *detail)
{
	struct trial trial = { mmap(NULL, TRIAL_BYTES, PROT_READ | PROT_WRITE,
				    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
			       false };
	autovec damon_region_list regions = { 0 };
	pthread_t toucher;
	bool seen = false;

	if (trial.memory == MAP_FAILED)
		return fail(detail, "%m");
	start_thread(&toucher, "tierd-trial", keep_touching, &trial);

	int error = damon_start(&shared.channel.sysfs, 0, getpid(), TRIAL_INTERVAL_MS,
				(uintptr_t)trial.memory, TRIAL_BYTES);

	for (int read = 0; !error && !seen && read < TRIAL_READS; read++) {
		error = damon_read(&shared.channel.sysfs, 0, &regions);
		vec_each(region, &regions)
			seen = seen || region->accesses;
	}
	damon_stop(&shared.channel.sysfs, 0);
	__atomic_store_n(&trial.over, true, __ATOMIC_RELAXED);
	pthread_join(toucher, NULL);
	munmap((void *)trial.memory, TRIAL_BYTES);
	if (error == -EBUSY)
		return fail(detail, "DAMON is busy; %s keeps it to itself while enabled",
			    kernel_damon_holder(roots) ?: "a module of the kernel");
	if (error)
		return fail(detail, "this kernel's DAMON cannot list a process's regions: %s",
			    strerror(-error));
	if (!seen)
		return fail(detail, "it did not see the pages that tierd itself was writing");
	return true;
}

static bool claim(const struct source_context *context, struct error *detail)
{
	if (!damon_claim(&shared.channel.sysfs, context->host->roots.sys, context->state_dir,
			 detail))
		return false;
	if (!sees_accesses(context->host->roots, detail)) {
		damon_release(&shared.channel.sysfs);
		return false;
	}
	if (!shared.channel.worker.loop)
		worker_start(&shared.channel.worker, context->loop, "tierd-damon");
	return true;
}

static bool start_damon(const struct source_context *context, struct error *detail)
{
	if (!shared.claimed)
		shared.claimed = claim(context, detail);
	shared.wanted = shared.claimed;
	if (!shared.claimed)
		return false;
	return source_ready(
		detail,
		"watches up to %d processes by region, and any number by page where the "
		"kernel can",
		DAMON_MONITORS);
}

/* DAMON is given up once the last monitor has stopped, which a process can delay. */
static void stop_damon(void)
{
	shared.wanted = false;
	release_if_unwanted();
}

static bool await_damon(void)
{
	return worker_stop(&shared.channel.worker, STUCK_MS);
}

static const struct source damon_source = {
	.enabled = { "sources", "damon", is_switch, "on or off" },
	.role = SOURCE_WATCHER,
	.knows = "idleness",
	.preference = 10,
	.start = start_damon,
	.stop = stop_damon,
	.await_stop = await_damon,
	.attach = attach_damon,
	.detach = detach_damon,
	.poll = poll_damon,
};
REGISTER_SOURCE(damon_source);
