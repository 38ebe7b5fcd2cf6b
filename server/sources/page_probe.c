#include "server/sources/page_probe.h"

#include <linux/kernel-page-flags.h>
#include <math.h>

#include "common/clock.h"
#include "policies/heat/touches.h"
#include "server/workload/budget.h"
#include "server/workload/match.h"
#include "server/workload/pagemap.h"
#include "server/workload/workloads.h"

enum {
	/*
	 * A larger process is looked at a part at a time. More takes 8 bytes a page while it lasts.
	 */
	MAX_CHUNKS = 512,
	/*
	 * Each is a few writes to sysfs. More leaves out more of the frames that are not its own.
	 */
	MAX_RANGES = 32,
	/* Clearing holds the process's mmap lock, for some ms a GiB. Larger ones are left alone. */
	MAX_PAGES = 8 * GIB / PAGE_BYTES,
	GRAIN_ORDER = 10, /* of a range */
	FLAG_BATCH = 1 << GRAIN_ORDER,
	/* The first looks tell the most, and follow each other without a rest. */
	FIRST_LOOKS = 16,
	/* Times as long as a pass takes. Shorter would give the last pages a much longer window. */
	SHORTEST_WINDOW = 3,
	LONGEST_WINDOW_MS = 30000,
	/* A window this short is waited out on DAMON's worker, and a longer one in rounds. */
	SHORT_WINDOW_MS = 700,
	MAX_FAILURES = 2,
};

/* Of a CPU, after the first looks. More follows a changing program sooner. */
#define STEADY_SHARE 0.01
/* A look tells the most if about half the pages have been touched. */
#define FEW_TOUCHED 0.3
#define MOST_TOUCHED 0.7
#define HARDLY_ANY 0.02

struct probed_chunk {
	uint64_t first;
	uint64_t frames[CHUNK_PAGES]; /* 0 for a page that is absent */
	uint8_t touches[CHUNK_PAGES];
};

struct page_probe {
	struct process *process;
	const struct damon *damon;
	struct worker *worker;
	bool busy, closed, cleared;
	bool is_blind;		  /* every page is touched within the window */
	unsigned looks, failures; /* a look covers the whole process */
	uint64_t cursor;
	int64_t due_ms, window_ms, window_end_ms;
	int64_t unbilled_ns, billed_ms;

	/* These belong to the job while it runs. */
	struct job job;
	VEC(struct probed_chunk) chunks;
	char *cgroup;
	int64_t cost_ns;
	int error;
};

/* One at a time holds its frames, and DAMON's slot. */
static struct page_probe *reader;

static void clear_bits(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);
	autoleave struct live_thread thread = process_reach(probe->process);

	probe->error = write_text("1", thread.dir, "clear_refs");
	probe->window_end_ms = monotonic_ms() + (probe->looks ? probe->window_ms : 0);
}

static void find_frames(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);
	autoleave struct live_thread thread = process_reach(probe->process);
	autoclose int pagemap = openat(thread.dir, "pagemap", O_RDONLY | O_CLOEXEC);
	autofree char *cgroups = read_text(thread.dir, "cgroup");

	probe->cgroup = xstrdup(cgroup_path(cgroups));
	vec_each(chunk, &probe->chunks) {
		pagemap_read(pagemap, chunk->first, CHUNK_PAGES, chunk->frames);
		for (uint64_t *frame = chunk->frames; frame < chunk->frames + CHUNK_PAGES; frame++)
			*frame = *frame & PAGEMAP_PRESENT ? *frame & PAGEMAP_FRAME : 0;
	}
}

typedef VEC(uint64_t) grain_list;

/* Sorted: each stretch of frames in which it has a page. */
static grain_list find_grains(const struct page_probe *probe)
{
	grain_list grains = { 0 };

	vec_each(chunk, &probe->chunks)
		for (unsigned page = 0; page < CHUNK_PAGES; page++) {
			uint64_t grain = chunk->frames[page] >> GRAIN_ORDER;
			size_t at = vec_position(other, &grains, *other < grain);

			if (chunk->frames[page] &&
			    (at == grains.count || grains.items[at] != grain))
				vec_insert(&grains, at, grain);
		}
	return grains;
}

static damon_region_list cover(const grain_list *grains)
{
	const uint64_t grain_bytes = (uint64_t)PAGE_BYTES << GRAIN_ORDER;
	damon_region_list ranges = { 0 };

	for (uint64_t bridged = 0; !ranges.count || ranges.count > MAX_RANGES;
	     bridged = 2 * bridged + grain_bytes) {
		ranges.count = 0;
		vec_each(grain, grains) {
			uint64_t start = *grain * grain_bytes;

			if (!ranges.count || start > vec_last(&ranges)->end + bridged)
				vec_push(&ranges, (struct damon_region){ .start = start });
			vec_last(&ranges)->end = start + grain_bytes;
		}
	}
	return ranges;
}

/* DAMON leaves "idle" on every page that it has looked at, touched or not. */
static enum touch touch_of(uint64_t flags)
{
	if (!(flags >> KPF_IDLE & 1))
		return TOUCH_UNKNOWN;
	return flags >> KPF_REFERENCED & 1 ? TOUCH_SEEN : TOUCH_NONE;
}

static void read_flags(struct page_probe *probe, const grain_list *grains)
{
	autoclose int file = openat(probe->process->workloads->host->roots.proc, "kpageflags",
				    O_RDONLY | O_CLOEXEC);
	autofree uint8_t *touches = xcalloc(grains->count, FLAG_BATCH);
	uint64_t flags[FLAG_BATCH];

	for (size_t i = 0; i < grains->count; i++) {
		ssize_t bytes = pread(file, flags, sizeof(flags), grains->items[i] * sizeof(flags));

		for (ssize_t frame = 0; frame < bytes / (ssize_t)sizeof(*flags); frame++)
			touches[i * FLAG_BATCH + frame] = touch_of(flags[frame]);
	}
	vec_each(chunk, &probe->chunks)
		for (unsigned page = 0; page < CHUNK_PAGES; page++) {
			uint64_t frame = chunk->frames[page];
			size_t at = vec_position(grain, grains, *grain < frame >> GRAIN_ORDER);

			chunk->touches[page] = frame ? touches[at * FLAG_BATCH + frame % FLAG_BATCH]
						     : TOUCH_UNKNOWN;
		}
}

static void look(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID), kernel_ns = 0;
	autovec grain_list grains = find_grains(probe);
	autovec damon_region_list ranges = grains.count ? cover(&grains) : (damon_region_list){ 0 };

	usleep(1000 * MAX(probe->window_end_ms - monotonic_ms(), 0));
	probe->error = grains.count
			       ? damon_mark_young(probe->damon, &ranges, probe->cgroup, &kernel_ns)
			       : -ENODATA;
	if (!probe->error)
		read_flags(probe, &grains);
	probe->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns + kernel_ns;
}

static void end_reading(struct page_probe *probe)
{
	vec_free(&probe->chunks);
	free(take_pointer(probe->cgroup));
	reader = reader == probe ? NULL : reader;
}

/* False if it has been closed meanwhile, and is now gone. */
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
	int64_t shortest_ms = SHORTEST_WINDOW * probe->cost_ns / NS_PER_MS;

	if (touched_share < FEW_TOUCHED)
		probe->window_ms *= 2;
	else if (touched_share > MOST_TOUCHED)
		probe->window_ms /= 2;
	probe->window_ms = MAX(MIN(probe->window_ms, LONGEST_WINDOW_MS), MAX(shortest_ms, 1));
}

/* False if it saw no page at all. */
static bool note_touches(struct page_probe *probe)
{
	struct space *space = &probe->process->space;
	uint64_t pages[TOUCH_SEEN + 1] = { 0 };

	vec_each(chunk, &probe->chunks) {
		for (unsigned page = 0; page < CHUNK_PAGES; page++)
			pages[chunk->touches[page]]++;
		/* Whatever DAMON has not seen before, it takes for touched. */
		if (probe->looks)
			heatmap_note_touches(space->map, chunk->first, chunk->touches);
	}
	space->heat_has_changed = true;

	uint64_t seen = pages[TOUCH_SEEN] + pages[TOUCH_NONE];

	probe->is_blind = probe->looks > 1 && pages[TOUCH_NONE] < HARDLY_ANY * seen;
	adapt_window(probe, probe->looks ? (double)pages[TOUCH_SEEN] / MAX(seen, 1) : 0.5);
	return seen;
}

static void finish_look(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);

	if (!goes_on(probe))
		return;

	struct service *service = probe->process->space.service;
	double share = service->limits.has_max_slowdown
			       ? fmin(STEADY_SHARE, budget_for_upkeep(service))
			       : STEADY_SHARE;

	probe->failures = !probe->error && note_touches(probe) ? 0 : probe->failures + 1;
	probe->unbilled_ns += probe->cost_ns;
	if (probe->chunks.count < MAX_CHUNKS) {
		probe->cursor = 0;
		probe->looks++;
	}
	end_reading(probe);
	probe->cleared = false;
	probe->due_ms = monotonic_ms() + (probe->looks > FIRST_LOOKS || probe->is_blind
						  ? (int64_t)(probe->cost_ns / share) / NS_PER_MS
						  : 0);
	page_probe_poll(probe);
}

static void finish_finding(struct job *job)
{
	struct page_probe *probe = container_of(job, struct page_probe, job);

	if (!goes_on(probe))
		return;
	probe->busy = true;
	probe->job = (struct job){ .work = look, .done = finish_look };
	worker_submit_first(probe->worker, &probe->job);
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

static void choose_chunks(struct page_probe *probe)
{
	heatmap_each_chunk(probe->process->space.map, chunk, first) {
		if (first < probe->cursor || !chunk->owned || probe->chunks.count == MAX_CHUNKS)
			continue;
		vec_push(&probe->chunks, (struct probed_chunk){ .first = first });
		probe->cursor = first + CHUNK_PAGES;
	}
}

static bool is_wanted(const struct process *process)
{
	const struct space *space = &process->space;

	return space->survey.complete && service_may_demote(space->service) && !process->shim &&
	       !process->workloads->config->dry_run && !process_is_stuck(process) &&
	       process->resident_pages <= MAX_PAGES &&
	       (space->service->limits.has_max_slowdown || space->map->pages[PLACE_SLOW]) &&
	       heatmap_wants_touches(space->map, space->service->limits.has_max_slowdown);
}

/*
 * A look's cost is spread over the rest that follows it, as that is what keeps it within a budget.
 */
static void bill(struct page_probe *probe)
{
	int64_t now_ms = monotonic_ms(), due_ns = probe->unbilled_ns;

	if (probe->due_ms > now_ms && !probe->cleared)
		due_ns = due_ns * (now_ms - probe->billed_ms) / (probe->due_ms - probe->billed_ms);
	probe->process->space.service->cost.probing_ns.round += due_ns;
	probe->unbilled_ns -= due_ns;
	probe->billed_ms = now_ms;
}

void page_probe_poll(struct page_probe *probe)
{
	bill(probe);
	if (probe->busy || probe->failures >= MAX_FAILURES || monotonic_ms() < probe->due_ms)
		return;
	if (!probe->cleared && is_wanted(probe->process)) {
		submit(probe, clear_bits, finish_clearing);
	} else if (probe->cleared && (!reader || process_is_stuck(reader->process))) {
		reader = probe;
		choose_chunks(probe);
		submit(probe, find_frames, finish_finding);
	}
}

struct page_probe *page_probe_open(struct process *process, const struct damon *damon,
				   struct worker *worker)
{
	struct page_probe *probe = xnew(struct page_probe);

	*probe = (struct page_probe){ .process = process_hold(process),
				      .damon = damon,
				      .worker = worker,
				      .window_ms = SHORT_WINDOW_MS / 2 };
	return probe;
}

void page_probe_close(struct page_probe *probe)
{
	probe->closed = true;
	if (probe->busy)
		return;
	end_reading(probe);
	process_put(probe->process);
	free(probe);
}
