#include "server/workload/survey_merge.h"

#include "common/clock.h"
#include "server/workload/workloads.h"

/*
 * Rest this many times as long as a pass took, and at least STEADY_S between routine passes. Less
 * keeps the maps fresher, for more CPU time.
 */
enum {
	REST_WHEN_CHANGING = 10,
	REST_WHEN_STEADY = 200,
	STEADY_S = 4,
};

/* What its shims call idle is reclaimed only as far as surveys have found it. */
static bool has_shim(const struct service *service)
{
	vec_each(member, &service->members)
		if ((*member)->shim)
			return true;
	return false;
}

/*
 * The rest is based on the whole service's cost, so that a hundred processes cost no more than one
 * of their total size.
 */
int64_t survey_least_rest_ns(const struct space *space)
{
	const struct service *service = space->service;
	int64_t cost_ns = space->survey.cost_ns;
	bool matters = service->mode == SERVICE_DRAINING || service_moves_by_heat(service) ||
		       service->sharing->has_foreign_views ||
		       (!space->process && has_shim(service)) ||
		       space->survey.charges != service->cgroups.charges ||
		       (space->process && !process_swaps_by_cgroup(space->process));

	if (!cost_ns)
		return 0;
	return (matters ? REST_WHEN_CHANGING : REST_WHEN_STEADY) *
	       MAX(cost_ns, service->survey_cost_ns);
}

int64_t survey_routine_rest_ns(int64_t cost_ns)
{
	return MAX(STEADY_S * NS_PER_SECOND, REST_WHEN_STEADY * cost_ns);
}

void survey_take_over(struct space *space, const struct process *user)
{
	const struct workloads *workloads = user->workloads;
	const struct assignment *assignment = user->assignment;
	bool asked_anew =
		assignment->origin == ORIGIN_API && assignment->id > workloads->last_restored_id;

	if (user->start_time < workloads->start_time && !asked_anew)
		space->net_promoted = (int64_t)(space->map->pages[PLACE_FAST] -
						heatmap_elsewhere(space->map, PLACE_FAST));
}

uint64_t service_charged_for(const struct service *service, const struct located_chunk *found)
{
	/* The chunk is all in swap, or frames are hidden from us. Assume the likeliest cgroup. */
	if (!found->charge_is_known)
		return service->cgroups.paths.count ? service->id : 0;
	return cgroup_discovery_owner(&service->workloads->cgroup_discovery, found->charge);
}

/*
 * Carry over the flags that only we know, and count the refaults and undone moves among the pages
 * that we placed.
 */
static uint8_t merge_state(struct totals *changes, uint8_t old, uint8_t new)
{
	enum place was = old & PLACE_MASK, is = (new) & PLACE_MASK;
	/* On an immovable page, adding PAGE_PLACED would make the bits of PAGE_ELSEWHERE. */
	uint8_t placed = (new &PAGE_IMMOVABLE) == PAGE_IMMOVABLE ? 0 : PAGE_PLACED;

	if (!is)
		return PLACE_NONE;
	if (is_elsewhere(old) || is_elsewhere(new))
		return new;
	if (was == is)
		return new | (old & (PAGE_STUCK | PAGE_REFAULTED | placed));
	if (old & PAGE_PLACED && was == PLACE_SWAP) {
		changes->refaulted++;
		return new | PAGE_REFAULTED;
	}
	changes->undone += old & PAGE_PLACED && is != PLACE_SWAP;
	return new | (old & PAGE_REFAULTED);
}

static uint8_t account_of(const struct service *service, const struct located_chunk *found)
{
	uint64_t charged = service_charged_for(service, found);

	if (!charged)
		return 0;
	return charged == service->id ? CHUNK_IN_OWN_CGROUP : CHUNK_IN_OTHERS_CGROUP;
}

bool survey_merge(struct space *space, struct located_chunk *found, uint8_t kind)
{
	struct chunk *chunk = heatmap_chunk(space->map, found->first);
	struct totals changes = { 0 };
	uint8_t old[CHUNK_PAGES];

	/*
	 * The mover checks only the process's own cgroup, so pages charged to another with a
	 * protection or a swap limit must stay.
	 */
	if (cgroup_discovery_guards(&space->service->workloads->cgroup_discovery, found->charge,
				    space->service->id))
		for (unsigned page = 0; page < CHUNK_PAGES; page++)
			if (found->states[page] && found->states[page] != PLACE_SWAP)
				found->states[page] |= PAGE_NO_SWAP;
	heatmap_set_account(space->map, chunk, kind | account_of(space->service, found));
	chunk->huge = found->huge;
	chunk->node = found->node;
	chunk->sharing = found->sharing;
	plane_load(&chunk->state, old);
	if (!memcmp(old, found->states, sizeof(old)))
		return false;
	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		found->states[page] = merge_state(&changes, old[page], found->states[page]);
	heatmap_store_states(space->map, chunk, found->states);
	space_count(space, &changes);
	return memcmp(old, found->states, sizeof(old));
}
