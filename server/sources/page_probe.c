#include "server/sources/page_probe.h"

#include <math.h>

#include "common/clock.h"
#include "server/sources/accessed_scan.h"
#include "server/sources/scan_notes.h"
#include "server/workload/budget.h"
#include "server/workload/workloads.h"

enum {
	/*
	 * A larger process is read one part at a time. Larger parts need fewer passes, and hold 8
	 * bytes for each page while they last.
	 */
	MAX_CHUNKS = 512,
	/* Clearing holds the process's mmap lock, for some ms a GiB. Larger ones are left alone. */
	MAX_PAGES = 8 * GIB / PAGE_BYTES,
	/* The first scans tell the most, so this many follow each other without a rest. */
	FIRST_SCANS = 16,
	/*
	 * A window lasts at least this many times as long as a pass. Otherwise the pages that are
	 * read last would have a much longer window than the first.
	 */
	SHORTEST_WINDOW = 3,
	LONGEST_WINDOW_MS = 30000,
	/* A window this short is waited out on DAMON's worker, and a longer one in rounds. */
	SHORT_WINDOW_MS = 700,
	MAX_FAILURES = 2,
	/* The shortest window for idleness. Shorter finds idle pages sooner, for more CPU time. */
	IDLE_WINDOW_MS = 8000,
	/* Until this many scans are done, FIRST_IDLE_SHARE applies instead of STEADY_SHARE. */
	FIRST_IDLE_SCANS = 3,
	/*
	 * A process can delay its own scan. After this long the next one starts anyway, which takes
	 * more memory.
	 */
	READER_TIMEOUT_MS = 2000,
};

/* The share of a CPU for scans after the first ones. More follows a changing program sooner. */
#define STEADY_SHARE 0.01
#define MIN_SHARE 1e-4 /* however small a budget is */
/* The share of a CPU for the first idleness scans of all processes together. */
#define FIRST_IDLE_SHARE 0.1
/*
 * A scan tells the most if about half the pages were touched. The window doubles or halves to keep
 * the share between these two.
 */
#define FEW_TOUCHED 0.3
#define MANY_TOUCHED 0.7
/* With a smaller share of pages untouched, scans tell nothing, and are slowed down at once. */
#define HARDLY_ANY 0.02

struct page_probe {
	struct process *process;
	struct damon_channel *channel;
	enum probe_purpose purpose;
	bool busy, closed, cleared;
	bool is_saturated;	  /* nearly every page is touched within the window */
	unsigned scans, failures; /* a scan counts once it has covered the whole process */
	uint64_t cursor;	  /* the first page of the next part */
	int64_t due_ms, window_ms, cleared_ms, window_end_ms;
	int64_t unbilled_ns, billed_ms;
	int64_t cost_ns, last_cost_ns; /* of this scan so far, and of the last one */
	int64_t *counted_in;	       /* the total that includes last_cost_ns, or NULL */

	/* These belong to the job while it runs. */
	struct job job;
	struct accessed_scan scan;
	int error;
};

/* Only one probe at a time holds a list of frames and uses DAMON's slot. The others queue. */
static struct page_probe *reader;
static VEC(struct page_probe *) waiters;
static int64_t reader_since_ms;
/*
 * What one idleness scan of every watched process costs. There are two totals, so that ordinary
 * users' processes cannot slow the scans that an administrator asked for.
 */
static int64_t users_cost_ns, administrators_cost_ns;

static void clear_bits(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);
	autoleave struct live_thread thread = process_reach(probe->process);

	probe->error = accessed_scan_clear(thread.dir);
	probe->cleared_ms = monotonic_ms();
	probe->window_end_ms = probe->cleared_ms + (probe->scans ? probe->window_ms : 0);
}

static void find_frames(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);
	autoleave struct live_thread thread = process_reach(probe->process);

	accessed_scan_find_frames(&probe->scan, thread.dir);
}

static void scan(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);

	probe->error = accessed_scan_read(&probe->scan, &probe->channel->sysfs,
					  probe->process->workloads->host->roots.proc,
					  probe->window_end_ms);
}

static void start_reading(struct page_probe *probe);

static bool is_waiting(const struct page_probe *probe)
{
	vec_each(other, &waiters)
		if (*other == probe)
			return true;
	return false;
}

static void stop_waiting(struct page_probe *probe)
{
	if (is_waiting(probe))
		vec_drop(&waiters, probe);
	if (!waiters.count)
		vec_free(&waiters);
}

static void end_reading(struct page_probe *probe)
{
	accessed_scan_free(&probe->scan);
	stop_waiting(probe);
	if (reader != probe)
		return;
	reader = NULL;
	if (waiters.count && !probe->process->workloads->stopping)
		start_reading(waiters.items[0]);
}

/* Call when a job returns. False if the probe was closed meanwhile, and has now been freed. */
static bool goes_on(struct page_probe *probe)
{
	probe->busy = false;
	if (!probe->closed)
		return true;
	page_probe_close(probe);
	return false;
}

static void adapt_window(struct page_probe *probe, double touched_share)
{
	int64_t shortest_ms = SHORTEST_WINDOW * probe->scan.cost_ns / NS_PER_MS;

	if (touched_share < FEW_TOUCHED)
		probe->window_ms *= 2;
	else if (touched_share > MANY_TOUCHED)
		probe->window_ms /= 2;
	probe->window_ms = MAX(MIN(probe->window_ms, LONGEST_WINDOW_MS), MAX(shortest_ms, 1));
}

/* Record a scan's results in the heat map. False if it saw no page at all. */
static bool note_touches(struct page_probe *probe)
{
	struct space *space = &probe->process->space;
	struct scan_window window = { probe->cleared_ms / 1000, monotonic_ms() / 1000 };
	uint64_t pages[TOUCH_SEEN + 1] = { 0 };

	vec_each(chunk, &probe->scan.chunks) {
		for (unsigned page = 0; page < CHUNK_PAGES; page++)
			pages[chunk->touches[page]]++;
		/*
		 * The first scan is discarded: DAMON takes any page that is new to it for touched.
		 */
		if (probe->scans && probe->purpose == PROBE_RATES)
			heatmap_note_touches(space->map, chunk->first, chunk->touches);
		else if (probe->scans)
			scan_note_chunk(space, chunk->first, chunk->touches, window);
	}
	space->heat_has_changed = true;

	uint64_t seen = pages[TOUCH_SEEN] + pages[TOUCH_NONE];

	probe->is_saturated = probe->scans > 1 && pages[TOUCH_NONE] < HARDLY_ANY * seen;
	if (probe->purpose == PROBE_RATES)
		adapt_window(probe, probe->scans ? (double)pages[TOUCH_SEEN] / MAX(seen, 1) : 0.5);
	return seen;
}

static double steady_share(const struct service *service)
{
	if (!service->limits.has_max_slowdown)
		return STEADY_SHARE;
	return CLAMP(budget_for_upkeep(service), MIN_SHARE, STEADY_SHARE);
}

static void plan_next_for_rates(struct page_probe *probe)
{
	double share = steady_share(probe->process->space.service);

	probe->cleared = false;
	if (probe->scans > FIRST_SCANS || probe->is_saturated)
		probe->due_ms += (int64_t)(probe->scan.cost_ns / share) / NS_PER_MS;
}

static void withdraw_cost(struct page_probe *probe)
{
	if (probe->counted_in)
		*take_pointer(probe->counted_in) -= probe->last_cost_ns;
}

/* The parts of a large process are all read at the end of one window. */
static void plan_next_for_idleness(struct page_probe *probe)
{
	const struct service *service = probe->process->space.service;

	probe->cost_ns += probe->scan.cost_ns;
	if (probe->cursor)
		return;
	withdraw_cost(probe);
	probe->counted_in =
		service->assignment->stored.by_admin ? &administrators_cost_ns : &users_cost_ns;
	*probe->counted_in += probe->last_cost_ns = probe->cost_ns;
	probe->cost_ns = 0;
	probe->cleared = false;

	double window_ns = *probe->counted_in / FIRST_IDLE_SHARE;

	if (probe->scans >= FIRST_IDLE_SCANS)
		window_ns = fmax(*probe->counted_in / STEADY_SHARE,
				 probe->last_cost_ns / steady_share(service));

	probe->window_ms = MAX((int64_t)window_ns / NS_PER_MS, IDLE_WINDOW_MS);
}

static void finish_scan(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);

	probe->channel->progress_ms = monotonic_ms();
	if (!goes_on(probe))
		return;
	/* -ENODATA means that the whole process is in swap, which is no failure. */
	if (probe->error != -ENODATA)
		probe->failures = !probe->error && note_touches(probe) ? 0 : probe->failures + 1;
	probe->unbilled_ns += probe->scan.cost_ns;
	if (probe->scan.chunks.count < MAX_CHUNKS) {
		probe->cursor = 0;
		probe->scans += !probe->error || probe->cost_ns;
	}
	probe->due_ms =
		monotonic_ms() + (probe->error == -ENODATA && !probe->cursor ? IDLE_WINDOW_MS : 0);
	if (probe->purpose == PROBE_RATES)
		plan_next_for_rates(probe);
	else
		plan_next_for_idleness(probe);
	end_reading(probe);
	page_probe_poll(probe);
}

static void finish_finding(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);

	if (!goes_on(probe))
		return;
	probe->busy = true;
	probe->job = (struct job){ .work = scan, .done = finish_scan };
	if (!probe->channel->worker.pending)
		probe->channel->progress_ms = monotonic_ms();
	worker_submit_first(&probe->channel->worker, &probe->job);
}

static void finish_clearing(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);

	if (!goes_on(probe))
		return;
	probe->failures += probe->error != 0;
	probe->cleared = !probe->error;
	probe->due_ms = probe->window_end_ms - SHORT_WINDOW_MS;
	page_probe_poll(probe);
}

static void submit(struct page_probe *probe, void (*work)(struct job *), void (*done)(struct job *))
{
	struct space *space = &probe->process->space;

	probe->busy = true;
	probe->job = (struct job){ .work = work, .done = done, .subject = space };
	work_queue_submit(space->service->queue, &probe->job);
}

static void start_reading(struct page_probe *probe)
{
	reader = probe;
	reader_since_ms = monotonic_ms();
	stop_waiting(probe);
	heatmap_each_chunk(probe->process->space.map, chunk, first) {
		/* Shared pages are idle only if they are in every process. */
		bool counts = probe->purpose == PROBE_IDLENESS ? chunk->resident : chunk->owned;

		if (first < probe->cursor || !counts || probe->scan.chunks.count == MAX_CHUNKS)
			continue;
		vec_push(&probe->scan.chunks, (struct accessed_chunk){ .first = first });
		probe->cursor = first + CHUNK_PAGES;
	}
	submit(probe, find_frames, finish_finding);
}

static bool is_wanted(const struct page_probe *probe)
{
	const struct process *process = probe->process;
	const struct space *space = &process->space;
	bool has_budget = space->service->limits.has_max_slowdown;

	if (!space->survey.complete || process_is_stuck(process))
		return false;
	if (probe->purpose == PROBE_IDLENESS)
		return true;
	return service_may_demote(space->service) && !process->shim &&
	       !process->workloads->config->dry_run &&
	       (has_budget || space->map->pages[PLACE_SLOW]) &&
	       heatmap_wants_touches(space->map, has_budget);
}

/*
 * Charge the scans' CPU time to the service. A scan's cost is spread over the rest that follows it,
 * because that rest is what keeps it within a slowdown budget.
 */
static void bill(struct page_probe *probe)
{
	int64_t now_ms = monotonic_ms(), due_ns = probe->unbilled_ns;

	if (probe->due_ms > now_ms && (!probe->cleared || probe->purpose == PROBE_IDLENESS))
		due_ns = due_ns * (now_ms - probe->billed_ms) / (probe->due_ms - probe->billed_ms);
	probe->process->space.service->cost.probing_ns.round += due_ns;
	probe->unbilled_ns -= due_ns;
	probe->billed_ms = now_ms;
}

bool page_probe_poll(struct page_probe *probe)
{
	bill(probe);
	if (probe->failures >= MAX_FAILURES || probe->process->resident_pages > MAX_PAGES)
		return false;
	if (probe->busy || monotonic_ms() < probe->due_ms)
		return true;
	if (!probe->cleared && is_wanted(probe))
		submit(probe, clear_bits, finish_clearing);
	else if (probe->cleared &&
		 (!reader || monotonic_ms() - reader_since_ms > READER_TIMEOUT_MS))
		start_reading(probe);
	else if (probe->cleared && !is_waiting(probe))
		vec_push(&waiters, probe);
	return true;
}

struct page_probe *page_probe_open(struct process *process, struct damon_channel *channel,
				   enum probe_purpose purpose)
{
	struct page_probe *probe = xnew(struct page_probe);

	*probe = (struct page_probe){ .process = process_hold(process),
				      .channel = channel,
				      .purpose = purpose,
				      .window_ms = SHORT_WINDOW_MS / 2 };
	return probe;
}

void page_probe_close(struct page_probe *probe)
{
	probe->closed = true;
	if (probe->busy)
		return;
	end_reading(probe);
	withdraw_cost(probe);
	process_put(probe->process);
	free(probe);
}
