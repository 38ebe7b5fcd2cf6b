#include "server/workload/survey.h"

#include "common/clock.h"
#include "server/workload/pagemap.h"
#include "server/workload/survey_merge.h"
#include "server/workload/workloads.h"

enum {
	/*
	 * A process that has not run is surveyed this often. Shorter notices sooner what the kernel
	 * did to it, for more CPU time.
	 */
	ASLEEP_S = 60,
	/* Restrictions are read again when the mappings change, or else after this long. */
	RESTRICTIONS_S = 30,
	/* A smaller change in its resident size waits for the routine pass. */
	NOTABLE_PAGES = 64,
	/*
	 * Where the kernel cannot skip a hole, a pass asks about at most this many empty chunks in
	 * a row, and in all. More leaves less to the sparse search, and makes each pass cost more.
	 */
	LONGEST_HOLE = BLOCK_CHUNKS,
	MAX_HOLES = 8192,
};

struct slice {
	struct job job;
	struct process *process;
	struct topology topology;
	unsigned generation;
	struct frames *frames;
	bool may_demote, needs_charges;
	struct node_set nodes; /* in: what the shim allows; out: what everything does */
	uint64_t from, to;
	VEC(uint64_t) known_blocks; /* their first pages, from `from` on */
	struct holes holes;

	bool readable;
	uint64_t pages; /* in memory and in swap, by the kernel's count */
	struct proc_stat stat;
	int home;
	mapping_list mappings;
	VEC(struct located_chunk) chunks;
	int64_t cost_ns;
};

/*
 * Reading the restrictions is slow, so it is skipped while a hash of what they depend on is
 * unchanged.
 */
static void refresh_restrictions(struct slice *slice, int dir, const char *status)
{
	struct survey *survey = &slice->process->survey;
	uint64_t unswappable = unswappable_kib(status), key = unswappable + slice->generation;
	int64_t now_ns = monotonic_ns(), age_ns = now_ns - survey->restrictions_read_ns;
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

	vec_each(mapping, &slice->mappings)
		key = key * 1099511628211U + mapping->page * 31 + mapping->end;
	if (key == survey->restrictions_key &&
	    age_ns < MAX(RESTRICTIONS_S * NS_PER_SECOND,
			 survey_routine_rest_ns(survey->restrictions_cost_ns)))
		return;
	restrictions_read(&survey->restrictions, dir, unswappable, &slice->mappings,
			  &slice->topology);
	backings_read(&survey->backings, dir, &slice->mappings);
	survey->restrictions_key = key;
	survey->restrictions_read_ns = now_ns;
	survey->restrictions_cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

/* Narrows the slice's nodes, and returns the flags that then hold for every page. */
static uint8_t apply_node_limits(struct slice *slice, const char *status)
{
	const struct topology *topology = &slice->topology;
	const char *cpuset = field_text(status, "Mems_allowed_list:");
	struct node_set allowed;

	if (cpuset && node_set_parse(&allowed, cpuset))
		node_set_intersect(&slice->nodes, &allowed);
	node_set_intersect(&slice->nodes, &slice->process->survey.restrictions.nodes);
	if (!topology_has(topology, PLACE_SLOW, NULL))
		return 0;

	uint8_t flags = 0;

	if (!topology_has(topology, PLACE_FAST, &slice->nodes))
		flags |= PAGE_NO_PROMOTE;
	if (!topology_has(topology, PLACE_SLOW, &slice->nodes) || !slice->may_demote)
		flags |= PAGE_NO_DEMOTE;
	return flags;
}

/*
 * Where to go after an empty chunk: the next one or, in a long hole, the next mapping or known
 * block.
 */
static uint64_t cross_hole(struct slice *slice, uint64_t next)
{
	const mapping_list *mappings = &slice->mappings;
	size_t block = vec_position(first, &slice->known_blocks, *first + BLOCK_PAGES <= next);
	size_t at = mappings_position(mappings, next);

	if (at == mappings->count || mappings->items[at].page >= next ||
	    (++slice->holes.run < LONGEST_HOLE && ++slice->holes.all < MAX_HOLES))
		return next;

	uint64_t end = mappings->items[at].end;

	if (block < slice->known_blocks.count)
		end = MIN(end, MAX(slice->known_blocks.items[block], next));
	if (end > next) {
		slice->holes.passed_over = true;
		slice->holes.run = 0;
	}
	return end;
}

static void walk(struct slice *slice, const struct process_locator *locator)
{
	int64_t deadline_ms = monotonic_ms() + SURVEY_SLICE_MS;
	bool skips_holes = pagemap_skips_holes(locator->pagemap);

	slice->to = locate_next_chunk(locator, slice->from, false);
	while (slice->to != UINT64_MAX && slice->chunks.count < SURVEY_SLICE_CHUNKS) {
		vec_reserve(&slice->chunks, slice->chunks.count + 1);

		bool found =
			locate_chunk(locator, slice->to, slice->chunks.items + slice->chunks.count);

		slice->chunks.count += found;
		slice->to += CHUNK_PAGES;
		if (found)
			slice->holes.run = 0;
		else if (!skips_holes)
			slice->to = cross_hole(slice, slice->to);
		slice->to = locate_next_chunk(locator, slice->to, !found && skips_holes);
		if (monotonic_ms() > deadline_ms)
			break;
	}
}

/* On a worker thread. */
static void survey_slice(struct job *job)
{
	struct slice *slice = container_of(job, struct slice, job);
	const struct process *process = slice->process;
	struct roots roots = process->workloads->host->roots;
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	autoleave struct live_thread thread = process_reach(process);
	autoclose int pagemap = openat(thread.dir, "pagemap", O_RDONLY | O_CLOEXEC);
	autoclose int page_flags = openat(roots.proc, "kpageflags", O_RDONLY | O_CLOEXEC);
	autoclose int charges =
		slice->needs_charges ? openat(roots.proc, "kpagecgroup", O_RDONLY | O_CLOEXEC) : -1;
	autofree char *status = read_text(thread.dir, "status");

	slice->readable = pagemap >= 0 && !proc_read_stat(&slice->stat, process->dir) &&
			  mappings_read(&slice->mappings, thread.dir);
	if (!slice->readable)
		return;
	slice->pages = (field_number(status, "VmRSS:") + field_number(status, "VmSwap:")) * KIB /
		       PAGE_BYTES;
	if (slice->topology.count > 1)
		slice->home = topology_node_of_cpu(&slice->topology, roots, slice->stat.cpu);
	if (!slice->from)
		refresh_restrictions(slice, thread.dir, status);

	/* process_madvise(2) finds a process's memory only through its first thread. */
	uint8_t flags =
		apply_node_limits(slice, status) | (thread.id == process->pid ? 0 : PAGE_NO_SWAP);

	vec_each(mapping, &slice->mappings) {
		mapping->flags = flags | restrictions_on(&process->survey.restrictions, mapping);
		backings_apply(&process->survey.backings, mapping);
	}
	walk(slice, &(struct process_locator){
			    .common = { page_flags, charges, &slice->topology, slice->frames },
			    .pid = thread.id,
			    .pagemap = pagemap,
			    .mappings = &slice->mappings,
		    });
	slice->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

static uint64_t shared_pages_in(const struct heatmap *map)
{
	return heatmap_elsewhere(map, PLACE_FAST) + heatmap_elsewhere(map, PLACE_SLOW);
}

/* Back on the loop. Chunks in the slice's range that it did not find are gone. */
static void merge_slice(struct slice *slice)
{
	struct process *process = slice->process;
	struct heatmap *map = process->space.map;
	uint64_t covered = slice->from, shared = shared_pages_in(map);

	vec_each(found, &slice->chunks) {
		if (!space_may_cover(&process->space, found->first))
			continue;
		if (covered < found->first)
			heatmap_forget(map, covered, found->first);
		if (survey_merge(&process->space, found, 0) && found->sharing)
			process->survey.shared_changed = true;
		covered = found->first + CHUNK_PAGES;
	}
	heatmap_forget(map, covered, slice->to);
	process->survey.shared_changed |= shared != shared_pages_in(map);
	process->family = mappings_family(&slice->mappings);
	process_set_mappings(process, &slice->mappings);
	process->first_thread_exited = slice->stat.first_thread_exited;
	process->space.nodes = slice->nodes;
	process->space.home = slice->home;
	process->space.curve_is_stale = true;
}

/* The service's shared pages are found through its processes' maps, so their survey follows. */
static void tell_sharing(struct process *process)
{
	struct sharing *sharing = process->space.service->sharing;

	sharing->members_surveyed = true;
	sharing->space.survey.wanted |= process->survey.shared_changed;
	process->survey.shared_changed = false;
}

static void conclude_pass(const struct slice *slice)
{
	struct process *process = slice->process;
	struct space *space = &process->space;
	const uint64_t *pages = space->map->pages;
	uint64_t found = pages[PLACE_FAST] + pages[PLACE_SLOW] + pages[PLACE_SWAP];

	sparse_search_note(&process->survey.sparse,
			   slice->holes.passed_over ? subtract_or_zero(slice->pages, found) : 0);
	tell_sharing(process);
}

static void start_slice(struct process *process);

static void finish_slice(struct job *job)
{
	struct slice *slice = container_of(job, struct slice, job);
	struct process *process = slice->process;
	struct survey *survey = &process->survey;
	struct survey_status *status = &process->space.survey;

	status->running = false;
	status->failed = !slice->readable;
	survey->cursor = slice->readable && slice->to != UINT64_MAX ? slice->to : 0;
	survey->pass_cost_ns += slice->cost_ns;
	if (!process->released && slice->readable)
		merge_slice(slice);
	survey->holes = slice->holes;
	if (!survey->cursor) {
		if (!status->finished_ns && !process->released)
			survey_take_over(&process->space, process);
		status->complete = slice->readable;
		status->finished_ns = monotonic_ns();
		status->cost_ns = survey->pass_cost_ns;
		status->charges = survey->pass_charges;
		if (!process->released)
			conclude_pass(slice);
	} else if (!process->released) {
		start_slice(process);
	}
	vec_free(&slice->mappings);
	vec_free(&slice->chunks);
	vec_free(&slice->known_blocks);
	frames_put(slice->frames);
	process_put(process);
	free(slice);
}

static void start_slice(struct process *process)
{
	struct workloads *workloads = process->workloads;
	struct slice *slice = xnew(struct slice);

	slice->job = (struct job){ .work = survey_slice,
				   .done = finish_slice,
				   .subject = &process->space };
	slice->process = process_hold(process);
	slice->topology = workloads->host->topology;
	slice->generation = workloads->host->generation;
	slice->frames = frames_hold(workloads->host->frames);
	slice->needs_charges = cgroup_discovery_needs_charges(&workloads->cgroup_discovery);
	slice->may_demote = process->space.service->class.tiers & ALLOW_SLOW;
	slice->from = process->survey.cursor;
	slice->holes = process->survey.holes;
	vec_each(block, &process->space.map->blocks)
		if (block->first_page + BLOCK_PAGES > slice->from)
			vec_push(&slice->known_blocks, block->first_page);
	node_set_fill(&slice->nodes);
	if (process->shim)
		slice->nodes = process->shim->nodes;
	process->space.survey.running = true;
	work_queue_submit(process->space.service->queue, &slice->job);
}

static bool is_due(const struct process *process)
{
	const struct survey *survey = &process->survey;
	const struct survey_status *status = &process->space.survey;
	int64_t rested_ns = monotonic_ns() - status->finished_ns;
	bool asleep = process->cpu_ns == survey->cpu_ns;

	if (rested_ns < survey_least_rest_ns(&process->space))
		return false;
	if (status->wanted ||
	    llabs((int64_t)(process->resident_pages - survey->resident_pages)) >= NOTABLE_PAGES)
		return true;
	if (asleep && rested_ns <= ASLEEP_S * NS_PER_SECOND)
		return false;
	return rested_ns >
	       survey_routine_rest_ns(MAX(status->cost_ns, process->space.service->survey_cost_ns));
}

void survey_if_due(struct process *process)
{
	struct survey *survey = &process->survey;
	struct survey_status *status = &process->space.survey;

	if (status->running || survey->sparse.running ||
	    service_awaits_cgroups(process->space.service))
		return;
	if (!is_due(process)) {
		sparse_search_if_due(process);
		return;
	}
	status->wanted = false;
	survey->resident_pages = process->resident_pages;
	survey->cpu_ns = process->cpu_ns;
	survey->pass_cost_ns = 0;
	survey->pass_charges = process->space.service->cgroups.charges;
	survey->holes = (struct holes){ 0 };
	start_slice(process);
}
