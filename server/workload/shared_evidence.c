#include "server/workload/shared_evidence.h"

#include "common/clock.h"
#include "policies/heat/evidence.h"
#include "server/workload/workloads.h"

enum {
	/* Watchers report every few seconds, so sweeping more often would find nothing new. */
	SWEEP_EVERY_MS = 3000,
	/*
	 * The sweep's time in each round. Longer finishes a large service sooner, and delays RPCs
	 * more.
	 */
	SLICE_NS = 10000000,
	/* Moves wait at most this long for a sweep over new pages. */
	AWAIT_S = 10,
	/*
	 * A sample overrides a watcher's "idle" for its whole chunk for this long. Longer keeps
	 * more in DRAM.
	 */
	SAMPLE_TRUST_S = 120,
	/*
	 * Just hot enough to repay a promotion, so that pages which samples show to be hot rank
	 * higher.
	 */
	POPULAR_TEMPERATURE = 34,
};

/*
 * A process maps a page of shared memory only once it has used that page or a neighbour. So a page
 * is probably hot if it is mapped by this many times as many running processes as the average page.
 * Samples would take minutes to show that where each page is used seldom. Higher trusts this sign
 * for fewer pages.
 */
#define POPULAR_RATIO 1.5
/* A process counts as running if it uses more than 0.1% of a CPU. */
#define RUNNING_NS_PER_SECOND 1e6

struct gathered {
	uint64_t first;
	uint8_t evidence[CHUNK_PAGES];
	bool seen[CHUNK_PAGES];
	uint16_t running_users[CHUNK_PAGES];
};

static bool is_running(const struct process *process)
{
	return process->space.map->busy_rate > RUNNING_NS_PER_SECOND;
}

/* Merge `count` pages of a process's chunk, from `page` on, into the gathered chunk at `at`. */
static void gather_pages(struct gathered *gathered, unsigned at, const struct chunk *chunk,
			 unsigned page, unsigned count, bool running)
{
	for (; count--; at++, page++) {
		if (!is_elsewhere(plane_get(&chunk->state, page)))
			continue;

		uint8_t evidence = plane_get(&chunk->evidence, page);

		if (gathered->seen[at] && gathered->evidence[at] != evidence)
			evidence = evidence_of_both(gathered->evidence[at], evidence);
		gathered->evidence[at] = evidence;
		gathered->seen[at] = true;
		gathered->running_users[at] += running;
	}
}

static void gather_view(struct gathered *gathered, const struct process *process,
			const struct view *view)
{
	uint64_t end = MIN(gathered->first + CHUNK_PAGES, view->end);

	for (uint64_t key = MAX(gathered->first, view->key), count; key < end; key += count) {
		uint64_t page = view->page + key - view->key;
		const struct chunk *chunk = heatmap_find(process->space.map, page);

		count = MIN(end - key, CHUNK_PAGES - page % CHUNK_PAGES);
		if (chunk && chunk->sharing)
			gather_pages(gathered, key - gathered->first, chunk, page % CHUNK_PAGES,
				     count, view->shared && is_running(process));
	}
}

static void gather_user(struct gathered *gathered, const struct service *user)
{
	const struct views *views = user->sharing->views;

	views_each(view, views, gathered->first, gathered->first + CHUNK_PAGES)
		if (!views->processes.items[view->member]->released)
			gather_view(gathered, views->processes.items[view->member], view);
}

/* A page is idle only if it is idle in every process that maps it, of whatever service. */
static void gather_chunk(const struct sharing *sharing, struct chunk *chunk, uint64_t first,
			 unsigned popular_users)
{
	const struct segment *segment = sharing_segment_at(sharing, first);
	/* DAMON watches each process apart, and takes pages that each touches seldom for idle. */
	bool sampled = chunk->count > 0 &&
		       sharing->space.map->observed_s - chunk->sampled_at_s < SAMPLE_TRUST_S;
	struct gathered gathered = { .first = first };

	if (segment && segment->users.count <= MAX_SHARERS)
		vec_each(user, &segment->users)
			gather_user(&gathered, *user);
	for (unsigned page = 0; page < CHUNK_PAGES; page++) {
		uint8_t *evidence = &gathered.evidence[page];
		bool popular = gathered.running_users[page] >= popular_users;

		if ((popular || sampled) && evidence_temperature(*evidence) == TEMPERATURE_UNKNOWN)
			*evidence = evidence_of_use(popular ? POPULAR_TEMPERATURE
							    : TEMPERATURE_UNKNOWN);
	}
	plane_store(&chunk->evidence, gathered.evidence);
}

/* The resident pages that every shim concerned reports cold. */
static unsigned count_unused(const struct chunk *chunk)
{
	unsigned count = 0;

	for (unsigned page = 0; page < CHUNK_PAGES; page++) {
		uint8_t state = plane_get(&chunk->state, page);

		count += is_owned(state) && (state & PLACE_MASK) != PLACE_SWAP &&
			 evidence_idle_s(plane_get(&chunk->evidence, page)) == IDLE_FOREVER_S;
	}
	return count;
}

/* How many running users make a page popular. One alone says nothing. */
static unsigned popular_users_in(const struct service *service)
{
	const uint64_t *resident = service->sharing->space.map->pages;
	double mapped = 0;

	vec_each(member, &service->members)
		if (is_running(*member))
			mapped += heatmap_elsewhere((*member)->space.map, PLACE_FAST) +
				  heatmap_elsewhere((*member)->space.map, PLACE_SLOW);

	unsigned usual = POPULAR_RATIO * mapped / (resident[PLACE_FAST] + resident[PLACE_SLOW] + 1);

	return MAX(usual + 1, 2);
}

static bool has_evidence_to_gather(const struct service *service)
{
	vec_each(member, &service->members)
		if ((*member)->space.watcher || (*member)->shim)
			return true;
	return service->members.count > 1 && service_may_demote(service);
}

/* False if the slice ran out first. */
static bool sweep_on(struct service *service)
{
	struct sharing *sharing = service->sharing;
	int64_t deadline_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) + SLICE_NS;
	unsigned popular_users = popular_users_in(service);

	sharing->space.curve_is_stale = true;
	heatmap_each_chunk(sharing->space.map, chunk, first) {
		if (!chunk->owned || first < sharing->sweep.key)
			continue;

		unsigned unused_before = count_unused(chunk);

		gather_chunk(sharing, chunk, first, popular_users);

		unsigned unused = count_unused(chunk);

		sharing->sweep.unused_pages += unused;
		sharing->sweep.newly_unused_pages += subtract_or_zero(unused, unused_before);
		sharing->sweep.key = first + CHUNK_PAGES;
		if (clock_ns(CLOCK_THREAD_CPUTIME_ID) > deadline_ns)
			return false;
	}
	/* A rise in the total would miss new pages while as many old ones were leaving for swap. */
	sharing->ever_unused_pages +=
		MAX(sharing->sweep.newly_unused_pages,
		    subtract_or_zero(sharing->sweep.unused_pages, sharing->unused_pages));
	sharing->unused_pages = sharing->sweep.unused_pages;
	return true;
}

void shared_evidence_await(struct service *service)
{
	struct sharing *sharing = service->sharing;

	sharing->sweep.key = sharing->sweep.unused_pages = sharing->sweep.due_ms = 0;
	sharing->sweep.awaited_until_s = sharing->space.map->observed_s + AWAIT_S;
	space_warm_up(&sharing->space);
}

void shared_evidence_gather(struct service *service)
{
	struct space *space = &service->sharing->space;
	struct evidence_sweep *sweep = &service->sharing->sweep;
	bool wanted = has_evidence_to_gather(service);

	/* One more sweep after the last watcher has gone clears what it left. */
	if ((!wanted && !sweep->has_run) || !space->survey.complete ||
	    monotonic_ms() < sweep->due_ms)
		return;
	if (sweep_on(service))
		*sweep = (struct evidence_sweep){ .due_ms = monotonic_ms() + SWEEP_EVERY_MS,
						  .has_run = wanted };
	else if (space->map->observed_s < sweep->awaited_until_s)
		space_warm_up(space);
}
