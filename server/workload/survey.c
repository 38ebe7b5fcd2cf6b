#include "server/workload/survey.h"

#include "common/clock.h"
#include "server/workload/survey_merge.h"
#include "server/workload/workloads.h"

enum {
	/* Shorter notices sooner what the kernel did to a sleeping process, for more CPU time. */
	ASLEEP_S = 60,
	/* Restrictions are read again when the mappings change, or else after this long. */
	RESTRICTIONS_S = 30,
	/* A smaller change in its resident size waits for the routine pass. */
	NOTABLE_PAGES = 64,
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

	bool readable;
	struct proc_stat stat;
	int home;
	mapping_list mappings;
	VEC(struct located_chunk) chunks;
	int64_t cost_ns;
};

static void refresh_restrictions(struct slice *slice, const char *status)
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
	restrictions_read(&survey->restrictions, slice->process->dir, unswappable, &slice->mappings,
			  &slice->topology);
	backings_read(&survey->backings, slice->process->dir, &slice->mappings);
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
	return (topology_has(topology, PLACE_FAST, &slice->nodes) ? 0 : PAGE_NO_PROMOTE) |
	       (topology_has(topology, PLACE_SLOW, &slice->nodes) && slice->may_demote
			? 0
			: PAGE_NO_DEMOTE);
}

static void walk(struct slice *slice, const struct process_locator *locator)
{
	int64_t deadline_ms = monotonic_ms() + SURVEY_SLICE_MS;

	slice->to = locate_next_chunk(locator, slice->from, false);
	while (slice->to != UINT64_MAX && slice->chunks.count < SURVEY_SLICE_CHUNKS) {
		vec_reserve(&slice->chunks, slice->chunks.count + 1);

		bool found =
			locate_chunk(locator, slice->to, slice->chunks.items + slice->chunks.count);

		slice->chunks.count += found;
		slice->to = locate_next_chunk(locator, slice->to + CHUNK_PAGES, !found);
		if (monotonic_ms() > deadline_ms)
			break;
	}
}

static void survey_slice(struct job *job)
{
	struct slice *slice = container_of(job, struct slice, job);
	const struct process *process = slice->process;
	struct roots roots = process->workloads->host->roots;
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	autoclose int pagemap = openat(process->dir, "pagemap", O_RDONLY | O_CLOEXEC);
	autoclose int page_flags = openat(roots.proc, "kpageflags", O_RDONLY | O_CLOEXEC);
	autoclose int charges =
		slice->needs_charges ? openat(roots.proc, "kpagecgroup", O_RDONLY | O_CLOEXEC) : -1;
	autofree char *status = read_text(process->dir, "status");

	slice->readable = pagemap >= 0 && !proc_read_stat(&slice->stat, process->dir) &&
			  mappings_read(&slice->mappings, process->dir);
	if (!slice->readable)
		return;
	slice->home = slice->topology.count > 1
			      ? topology_node_of_cpu(&slice->topology, roots, slice->stat.cpu)
			      : 0;
	if (!slice->from)
		refresh_restrictions(slice, status);

	uint8_t flags = apply_node_limits(slice, status);

	vec_each(mapping, &slice->mappings) {
		mapping->flags = flags | restrictions_on(&process->survey.restrictions, mapping);
		backings_apply(&process->survey.backings, mapping);
	}
	walk(slice, &(struct process_locator){
			    .common = { page_flags, charges, &slice->topology, slice->frames },
			    .pid = process->pid,
			    .pagemap = pagemap,
			    .mappings = &slice->mappings,
		    });
	slice->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

static uint64_t shared_pages_in(const struct heatmap *map)
{
	return heatmap_elsewhere(map, PLACE_FAST) + heatmap_elsewhere(map, PLACE_SLOW);
}

static void merge_slice(struct slice *slice)
{
	struct process *process = slice->process;
	struct heatmap *map = process->space.map;
	uint64_t covered = slice->from, shared = shared_pages_in(map);

	vec_each(found, &slice->chunks) {
		if (covered < found->first)
			heatmap_forget(map, covered, found->first);
		if (survey_merge(&process->space, found, 0) && found->sharing)
			process->survey.shared_changed = true;
		covered = found->first + CHUNK_PAGES;
	}
	heatmap_forget(map, covered, slice->to);
	process->survey.shared_changed |= shared != shared_pages_in(map);
	process->family = mappings_family(&slice->mappings);
	vec_free(&process->mappings);
	process->mappings = slice->mappings;
	slice->mappings = (mapping_list){ 0 };
	process->space.nodes = slice->nodes;
	process->space.home = slice->home;
	process->space.curve_is_stale = true;
	process_rename(process, slice->stat.comm);
}

/* The service's shared pages are found through its processes' maps, so their survey follows. */
static void tell_sharing(struct process *process)
{
	struct sharing *sharing = process->space.service->sharing;

	sharing->members_surveyed = true;
	sharing->space.survey.wanted |= process->survey.shared_changed;
	process->survey.shared_changed = false;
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
	if (!survey->cursor) {
		status->complete = slice->readable;
		status->finished_ns = monotonic_ns();
		status->cost_ns = survey->pass_cost_ns;
		status->charges = survey->pass_charges;
		if (!process->released)
			tell_sharing(process);
	} else if (!process->released) {
		start_slice(process);
	}
	vec_free(&slice->mappings);
	vec_free(&slice->chunks);
	frames_put(slice->frames);
	process_put(process);
	free(slice);
}

static void start_slice(struct process *process)
{
	struct workloads *workloads = process->workloads;
	struct slice *slice = xnew(struct slice);

	slice->job = (struct job){ .work = survey_slice, .done = finish_slice };
	slice->process = process_hold(process);
	slice->topology = workloads->host->topology;
	slice->generation = workloads->host->generation;
	slice->frames = frames_hold(workloads->host->frames);
	slice->needs_charges = cgroup_census_needs_charges(&workloads->cgroup_census);
	slice->may_demote = process->space.service->class.tiers & ALLOW_SLOW;
	slice->from = process->survey.cursor;
	node_set_fill(&slice->nodes);
	if (process->shim)
		slice->nodes = process->shim->nodes;
	process->space.survey.running = true;
	work_queue_submit(process->space.service->queue, &slice->job);
}

static uint64_t read_resident_pages(const struct process *process)
{
	autofree char *statm = read_text(process->dir, "statm");

	return strtoull(strchrnul(statm ?: "", ' '), NULL, 10);
}

void survey_if_due(struct process *process)
{
	struct survey *survey = &process->survey;
	struct survey_status *status = &process->space.survey;
	int64_t rested_ns = monotonic_ns() - status->finished_ns;
	bool asleep = process->cpu_ns == survey->cpu_ns;

	if (status->running || service_awaits_cgroups(process->space.service) ||
	    rested_ns < survey_least_rest_ns(&process->space))
		return;

	bool routine = rested_ns > MAX(asleep ? ASLEEP_S * NS_PER_SECOND : 0,
				       survey_routine_rest_ns(status->cost_ns));

	if (asleep && !routine && !status->wanted)
		return;

	uint64_t resident = read_resident_pages(process);

	if (!routine && !status->wanted &&
	    llabs((int64_t)(resident - survey->resident_pages)) < NOTABLE_PAGES)
		return;
	status->wanted = false;
	survey->resident_pages = resident;
	survey->cpu_ns = process->cpu_ns;
	survey->pass_cost_ns = 0;
	survey->pass_charges = process->space.service->cgroups.charges;
	start_slice(process);
}
