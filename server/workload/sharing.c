#include "server/workload/sharing.h"

#include "server/workload/workloads.h"

enum {
	SAMPLE_BATCH = 256
};

struct sharing *sharing_new(struct service *service)
{
	struct sharing *sharing = xnew(struct sharing);

	space_init(&sharing->space, NULL);
	sharing->space.service = service;
	sharing->space.survey.wanted = false;
	return sharing;
}

static bool owns_any(const struct heatmap *map, const struct segment *segment)
{
	for (uint64_t key = segment->base; key < segment->base + segment->pages;
	     key += CHUNK_PAGES) {
		const struct chunk *chunk = heatmap_find(map, key);

		if (chunk && chunk->owned)
			return true;
	}
	return false;
}

/* What it owned there is now for the segment's other users to claim. */
static void leave_segment(struct service *service, struct segment *segment)
{
	struct heatmap *map = service->sharing->space.map;

	if (segment->users.count > 1 && owns_any(map, segment))
		vec_each(user, &segment->users)
			(*user)->sharing->space.survey.wanted |= *user != service;
	heatmap_forget(map, segment->base, segment->base + segment->pages);
	segments_leave(&service->workloads->segments, segment, service);
}

void sharing_end(struct service *service)
{
	struct sharing *sharing = service->sharing;

	vec_each(segment, &sharing->segments)
		leave_segment(service, *segment);
	vec_free(&sharing->segments);
	views_put(take_pointer(sharing->views));
	charge_set(&sharing->space.heap, &service->workloads->quotas->heap, service->uid, 0);
}

void sharing_free(struct sharing *sharing)
{
	if (sharing)
		space_destroy(&sharing->space);
	free(sharing);
}

static struct segment *segment_at(const segment_list *segments, uint64_t key)
{
	size_t position =
		vec_position(segment, segments, (*segment)->base + (*segment)->pages <= key);

	if (position == segments->count || segments->items[position]->base > key)
		return NULL;
	return segments->items[position];
}

struct segment *sharing_segment_at(const struct sharing *sharing, uint64_t key)
{
	return segment_at(&sharing->segments, key);
}

void sharing_refresh_views(struct service *service, key_range_list *ranges)
{
	struct sharing *sharing = service->sharing;
	segment_list segments = { 0 };

	views_put(take_pointer(sharing->views));
	sharing->views = views_make(service, &segments, ranges);
	space_heap_room(&sharing->space);
	vec_each(segment, &segments)
		if (!segment_at(&sharing->segments, (*segment)->base))
			vec_push(&(*segment)->users, service);
	vec_each(segment, &sharing->segments)
		if (!segment_at(&segments, (*segment)->base))
			leave_segment(service, *segment);
	vec_free(&sharing->segments);
	sharing->segments = segments;
	sharing->members_surveyed = sharing->has_foreign_views = false;
	/* A page that was evicted is in no process's map, but is worth remembering. */
	heatmap_each_chunk(sharing->space.map, chunk, first)
		if (chunk->owned)
			key_ranges_add(ranges, first, first + CHUNK_PAGES);
}

/* The space that owns this page of a file, and its key there. NULL if none does. */
static struct space *owner_of(struct service *service, const struct file_id *file, uint64_t offset,
			      uint64_t *key)
{
	const struct segment *segment = segments_find(&service->workloads->segments, file, offset);

	if (!segment)
		return NULL;
	*key = segment_key(segment, offset);
	if (is_owned(heatmap_state(service->sharing->space.map, *key)))
		return &service->sharing->space;
	if (segment->users.count > MAX_SHARERS)
		return NULL;
	vec_each(user, &segment->users)
		if (is_owned(heatmap_state((*user)->sharing->space.map, *key)))
			return &(*user)->sharing->space;
	return NULL;
}

/*
 * The shared space and key that a sample belongs to, or NULL. A page that the process has mapped
 * since its last survey is taken to be shared if it can be.
 */
static struct space *route(struct process *process, uint64_t page, uint64_t *key)
{
	const struct mapping *mapping = mappings_find(process_mappings(process), page);
	struct service *service = process->space.service;
	struct space *space = NULL;

	if (!mapping || is_owned(heatmap_state(process->space.map, page)))
		return NULL;
	if (!mapping->shared)
		space = owner_of(service, &process->family, page, key);
	if (!space && !mapping->anonymous)
		space = owner_of(service, &mapping->file, mapping->offset + page - mapping->page,
				 key);
	return space;
}

struct space *sharing_owner_of_page(struct process *process, uint64_t page, uint64_t *key)
{
	return route(process, page, key);
}

void sharing_take_samples(struct process *process, const struct sample *samples, size_t count)
{
	struct sample batch[SAMPLE_BATCH];
	struct space *batch_space = NULL;
	size_t batched = 0;

	for (const struct sample *sample = samples; sample < samples + count; sample++) {
		uint64_t key;
		struct space *space = route(process, sample->address >> PAGE_SHIFT, &key);

		if (!space)
			continue;
		if (batched && (space != batch_space || batched == SAMPLE_BATCH)) {
			space_take_samples(batch_space, batch, batched);
			batched = 0;
		}
		batch_space = space;
		batch[batched++] =
			(struct sample){ key << PAGE_SHIFT | sample->address % PAGE_BYTES,
					 sample->stall_ns };
	}
	if (batched)
		space_take_samples(batch_space, batch, batched);
}

void sharing_advance(struct service *service, double seconds)
{
	struct space *space = &service->sharing->space;
	bool all_watched = true;
	int64_t busy_ns = 0;

	space->sampler = space->watcher = NULL;
	node_set_fill(&space->nodes);
	vec_each(entry, &service->members) {
		const struct space *member = &(*entry)->space;

		busy_ns += (*entry)->sampled_busy_ns;
		space->sampler = space->sampler ?: member->sampler;
		all_watched = all_watched && member->watcher;
		space->watcher = all_watched ? member->watcher : NULL;
		if (member->survey.complete) {
			node_set_intersect(&space->nodes, &member->nodes);
			space->home = member->home;
		}
	}
	shared_evidence_gather(service);
	space_advance(space, seconds, busy_ns / 1e9);
}
