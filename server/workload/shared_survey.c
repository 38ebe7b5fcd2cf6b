#include "server/workload/shared_survey.h"

#include "common/clock.h"
#include "server/workload/shared_locate.h"
#include "server/workload/survey_merge.h"
#include "server/workload/workloads.h"

struct pass {
	struct job job;
	struct service *service;
	struct views *views;
	struct roots roots;
	struct topology topology;
	struct frames *frames;
	struct sharing_terms terms;
	bool needs_charges;
	unsigned charges;
	uint64_t resident_before;

	/* Each slice goes on from `cursor`, which is UINT64_MAX after the last. */
	key_range_list ranges;
	size_t range;
	uint64_t from, cursor;
	VEC(struct located_window) windows;
	int64_t cost_ns;
};

static int by_key(const void *left, const void *right)
{
	return COMPARE(((const struct key_range *)left)->key,
		       ((const struct key_range *)right)->key);
}

/* The ranges may overlap. */
static void step_to(struct pass *pass, uint64_t key)
{
	while (pass->range < pass->ranges.count && pass->ranges.items[pass->range].end <= key)
		pass->range++;
	if (pass->range < pass->ranges.count)
		pass->cursor = MAX(key, pass->ranges.items[pass->range].key);
	else
		pass->cursor = UINT64_MAX;
}

static void walk(struct pass *pass, struct shared_locator *locator)
{
	int64_t deadline_ms = monotonic_ms() + SURVEY_SLICE_MS;

	if (!pass->from) {
		shared_locate_data(locator, &pass->ranges);
		vec_sort(&pass->ranges, by_key);
		step_to(pass, 0);
	}
	while (pass->cursor != UINT64_MAX && pass->windows.count < SURVEY_SLICE_CHUNKS) {
		vec_reserve(&pass->windows, pass->windows.count + 1);
		pass->windows.count += shared_locate(locator, pass->cursor,
						     pass->windows.items + pass->windows.count);
		step_to(pass, pass->cursor + CHUNK_PAGES);
		if (monotonic_ms() > deadline_ms)
			break;
	}
}

static void survey_slice(struct job *job)
{
	struct pass *pass = container_of(job, struct pass, job);
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	int proc = pass->roots.proc;
	autoclose int page_flags = openat(proc, "kpageflags", O_RDONLY | O_CLOEXEC);
	autoclose int charges =
		pass->needs_charges ? openat(proc, "kpagecgroup", O_RDONLY | O_CLOEXEC) : -1;
	autoclose int own_pagemap = openat(proc, "self/pagemap", O_RDONLY | O_CLOEXEC);
	struct shared_locator locator = {
		.reader = { .views = pass->views, .proc = proc },
		.common = { .page_flags = page_flags,
			    .charges = charges,
			    .topology = &pass->topology,
			    .frames = pass->frames },
		.own_pagemap = own_pagemap,
		.terms = pass->terms,
	};

	walk(pass, &locator);
	view_reader_close(&locator.reader);
	pass->cost_ns += clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
}

/* Who owns a page */

static bool outranks(const struct service *a, const struct service *b)
{
	if (a->class.priority != b->class.priority)
		return a->class.priority > b->class.priority;
	return a->id < b->id;
}

static const struct chunk *chunk_of(const struct service *service, uint64_t first)
{
	return heatmap_find(service->sharing->space.map, first);
}

/* Sets flags on our pages where the other service's state passes the test. */
static void flag_where(struct located_chunk *ours, const struct chunk *theirs,
		       bool (*test)(uint8_t state), uint8_t flags)
{
	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		if (ours->states[page] && test(plane_get(&theirs->state, page)))
			ours->states[page] |= flags;
}

static bool is_mapped(uint8_t state)
{
	return state & PLACE_MASK;
}

static void flag_all(struct located_chunk *chunk, uint8_t flags)
{
	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		chunk->states[page] |= chunk->states[page] ? flags : 0;
}

static void yield_to_higher(const struct service *service, const struct segment *segment,
			    struct located_chunk *found)
{
	vec_each(user, &segment->users) {
		const struct chunk *theirs =
			outranks(*user, service) ? chunk_of(*user, found->first) : NULL;

		if (theirs && theirs->owned)
			flag_where(found, theirs, is_owned, PAGE_ELSEWHERE);
	}
}

/* Whoever owns it, a page stays in DRAM if a higher class that may not swap has it mapped. */
static void spare_higher(const struct service *service, const struct segment *segment,
			 struct located_chunk *found)
{
	vec_each(user, &segment->users) {
		const struct qos_class *class = &(*user)->class;
		const struct chunk *theirs = NULL;

		if (class->priority > service->class.priority && !(class->tiers & ALLOW_SWAP))
			theirs = chunk_of(*user, found->first);
		if (theirs)
			flag_where(found, theirs, is_mapped, PAGE_NO_DEMOTE | PAGE_NO_SWAP);
	}
}

static void settle_ownership(const struct service *service, const struct segment *segment,
			     struct located_window *window)
{
	struct located_chunk *found = &window->chunk;
	uint64_t charged = service_charged_for(service, found);

	if (segment->users.count > MAX_SHARERS)
		flag_all(found, PAGE_NO_DEMOTE | PAGE_NO_SWAP);
	if (charged == service->id && (window->is_file ? service_reclaims_by_cgroup(service)
						       : service_swaps_by_cgroup(service)))
		flag_all(found, PAGE_NO_SWAP);
	spare_higher(service, segment, found);
	if (charged == service->id)
		return;
	/* A service with cgroups is not charged for libraries that the host had already loaded. */
	if (charged || (window->is_program && service->cgroups.paths.count))
		flag_all(found, PAGE_ELSEWHERE);
	else
		yield_to_higher(service, segment, found);
}

/*
 * Ask for a survey of the other services whose ownership of this chunk may have changed with ours.
 */
static void tell_other_users(const struct service *service, const struct segment *segment,
			     uint64_t first, bool gave_up)
{
	vec_each(user, &segment->users) {
		const struct chunk *theirs = *user == service ? NULL : chunk_of(*user, first);

		if (!theirs)
			continue;

		bool may_claim = gave_up && theirs->resident;
		bool must_yield = !gave_up && theirs->owned && outranks(service, *user);

		if (may_claim || must_yield)
			(*user)->sharing->space.survey.wanted = true;
	}
}

/* Merging */

/*
 * An evicted page of a file leaves no trace in the page tables, so only our own record knows of it.
 */
static void keep_evicted(const struct chunk *chunk, struct located_chunk *found)
{
	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		if (!found->states[page] &&
		    (plane_get(&chunk->state, page) & PLACE_MASK) == PLACE_SWAP)
			found->states[page] = PLACE_SWAP;
}

/* False if the chunk now holds nothing. */
static bool merge_window(struct service *service, struct located_window *window)
{
	static const uint8_t nothing[CHUNK_PAGES];
	struct located_chunk *found = &window->chunk;
	const struct segment *segment = sharing_segment_at(service->sharing, found->first);
	struct space *space = &service->sharing->space;

	if (!space_may_cover(space, found->first))
		return false;

	struct chunk *chunk = heatmap_chunk(space->map, found->first);
	unsigned owned = chunk->owned, resident = chunk->resident;

	settle_ownership(service, segment, window);
	keep_evicted(chunk, found);

	bool empty = !memcmp(found->states, nothing, sizeof(nothing));

	survey_merge(space, found, window->is_file ? CHUNK_OF_FILE : 0);
	if (chunk->owned != owned || chunk->resident > resident)
		tell_other_users(service, segment, found->first, chunk->owned < owned);
	/*
	 * A fork or an exit turns private pages into shared ones or back, without changing their
	 * RSS.
	 */
	if (window->is_forked && chunk->resident != resident)
		service->sharing->members_are_stale = true;
	return !empty;
}

static void merge_slice(struct pass *pass)
{
	struct space *space = &pass->service->sharing->space;
	uint64_t covered = pass->from;

	vec_each(window, &pass->windows) {
		if (!merge_window(pass->service, window))
			continue;
		heatmap_forget(space->map, covered, window->chunk.first);
		covered = window->chunk.first + CHUNK_PAGES;
	}
	heatmap_forget(space->map, covered, pass->cursor);
	space->curve_is_stale = true;
}

static uint64_t resident_in(const struct space *space)
{
	return space->map->pages[PLACE_FAST] + space->map->pages[PLACE_SLOW];
}

static void finish_pass(struct pass *pass)
{
	struct sharing *sharing = pass->service->sharing;
	struct survey_status *status = &sharing->space.survey;

	if (resident_in(&sharing->space) > 2 * pass->resident_before)
		shared_evidence_await(pass->service);
	if (sharing->members_are_stale)
		vec_each(member, &pass->service->members)
			(*member)->space.survey.wanted = true;
	sharing->members_are_stale = false;
	if (!status->complete)
		vec_each(member, &pass->service->members)
			survey_take_over(&sharing->space, *member);
	status->running = false;
	status->complete = true;
	status->finished_ns = monotonic_ns();
	status->cost_ns = pass->cost_ns;
	status->charges = pass->charges;
	vec_free(&pass->ranges);
	vec_free(&pass->windows);
	views_put(pass->views);
	frames_put(pass->frames);
	service_put(pass->service);
	free(pass);
}

static void finish_slice(struct job *job)
{
	struct pass *pass = container_of(job, struct pass, job);

	if (pass->service->assignment)
		merge_slice(pass);
	if (!pass->service->assignment || pass->cursor == UINT64_MAX) {
		finish_pass(pass);
		return;
	}
	pass->from = pass->cursor;
	pass->windows.count = 0;
	work_queue_submit(pass->service->queue, &pass->job);
}

/*
 * Finding unmapped pages means faulting them in here, which would undo a swap-out to disk if they
 * are still in the swap cache.
 */
static bool may_have_swap_cache(const struct service *service)
{
	const struct own_cgroups *cgroups = &service->cgroups;

	if (!service->workloads->host->swap.has_disk || !service_may_swap(service))
		return false;
	return cgroups_are_measured(cgroups) ? cgroups->reading.usage.swap_cache
					     : service->sharing->space.totals.paged_out;
}

static struct sharing_terms terms_of(const struct service *service)
{
	const struct workloads *workloads = service->workloads;

	return (struct sharing_terms){
		.shared_pages = workloads->config->shared_pages,
		.trusted = service_is_trusted(service),
		.may_swap = service_may_swap(service),
		.may_drop = service_may_drop_cache(service),
		.finds_unmapped = service_moves_by_heat(service) && !may_have_swap_cache(service),
	};
}

static void start_pass(struct service *service)
{
	const struct workloads *workloads = service->workloads;
	struct survey_status *status = &service->sharing->space.survey;
	int64_t start_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
	struct pass *pass = xnew(struct pass);

	*pass = (struct pass){ .job = { .work = survey_slice,
					.done = finish_slice,
					.subject = &service->sharing->space },
			       .service = service_hold(service),
			       .roots = workloads->host->roots,
			       .topology = workloads->host->topology,
			       .frames = frames_hold(workloads->host->frames),
			       .terms = terms_of(service),
			       .needs_charges =
				       cgroup_discovery_needs_charges(&workloads->cgroup_discovery),
			       .charges = service->cgroups.charges,
			       .resident_before = resident_in(&service->sharing->space) };
	sharing_refresh_views(service, &pass->ranges);
	pass->views = views_hold(service->sharing->views);
	pass->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
	status->running = true;
	status->wanted = false;
	work_queue_submit(service->queue, &pass->job);
}

void shared_survey_if_due(struct service *service)
{
	const struct sharing *sharing = service->sharing;
	const struct survey_status *status = &sharing->space.survey;
	int64_t rested_ns = monotonic_ns() - status->finished_ns;

	if (status->running || service_awaits_cgroups(service) ||
	    rested_ns < survey_least_rest_ns(&sharing->space))
		return;
	if (status->wanted ||
	    (sharing->members_surveyed && rested_ns > survey_routine_rest_ns(status->cost_ns)))
		start_pass(service);
}
