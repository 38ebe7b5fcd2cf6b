#include "server/workload/views.h"

#include "server/workload/workloads.h"

struct maker {
	struct segments *table;
	struct views *views;
	segment_list *segments;
	key_range_list *ranges;
	size_t heap_room;     /* in views */
	size_t first_of_last; /* where the views of the last process begin */
};

void key_ranges_add(key_range_list *ranges, uint64_t key, uint64_t end)
{
	struct key_range range = { key - key % CHUNK_PAGES, roundup(end, CHUNK_PAGES) };

	if (ranges->count && vec_last(ranges)->key <= range.key &&
	    range.key <= vec_last(ranges)->end)
		vec_last(ranges)->end = MAX(vec_last(ranges)->end, range.end);
	else
		vec_push(ranges, range);
}

static bool is_same_view(const struct view *a, const struct view *b)
{
	return a->key == b->key && a->page == b->page && a->member == b->member;
}

/* The view that holds this page of the mapping. Adds it unless it was the last. */
static struct view add_view(struct maker *maker, const struct mapping *mapping, bool forked,
			    uint64_t page)
{
	const struct process *process = *vec_last(&maker->views->processes);
	uint64_t first_offset = forked ? mapping->page : mapping->offset;
	struct segment *segment =
		segments_make(maker->table, forked ? &process->family : &mapping->file,
			      first_offset + page - mapping->page);
	uint64_t offset = MAX(first_offset, segment_first_offset(segment));
	uint64_t end =
		MIN(first_offset + mapping->end - mapping->page, segment->offset + segment->pages);
	struct view view = {
		.key = segment_key(segment, offset),
		.end = segment_key(segment, end),
		.page = mapping->page + offset - first_offset,
		.offset = offset,
		.inode = mapping->file.inode,
		.segment_end = segment->base + segment->pages,
		.mapping_page = mapping->page,
		.mapping_end = mapping->end,
		.member = maker->views->processes.count - 1,
		.backing = forked ? BACKING_OTHER : mapping->backing,
		.flags = mapping->flags,
		.forked = forked,
		.shared = mapping->shared,
		.writable = mapping->writable,
	};
	size_t count = maker->views->list.count;

	if (count && is_same_view(&view, &maker->views->list.items[count - 1]))
		return view;
	vec_push(&maker->views->list, view);
	vec_push(maker->segments, segment);
	return view;
}

static bool has_room(const struct maker *maker, const struct mapping *mapping)
{
	size_t count = maker->views->list.count, own = count - maker->first_of_last;
	bool large = mapping->end - mapping->page >= CHUNK_PAGES;

	return count < maker->heap_room && own < (large ? 2U : 1U) * MAX_VIEWS_PER_PROCESS;
}

static void add_views(struct maker *maker, const struct mapping *mapping, bool forked,
		      struct key_range pages, bool has_pages)
{
	while (pages.key < pages.end) {
		if (!has_room(maker, mapping)) {
			(*vec_last(&maker->views->processes))->has_unviewed_mappings = true;
			return;
		}

		struct view view = add_view(maker, mapping, forked, pages.key);
		uint64_t key = view.key + pages.key - view.page;
		uint64_t count = MIN(pages.end - pages.key, view.end - key);

		if (has_pages)
			key_ranges_add(maker->ranges, key, key + count);
		pages.key += count;
	}
}

/*
 * Add views for the pages that the process's own map marks as shared. Only chunks that have such
 * pages are visited, since a mapping may be terabytes of holes.
 */
static void add_shared_pages(struct maker *maker, const struct process *process, bool forked)
{
	const mapping_list *mappings = process_mappings(process);

	heatmap_each_chunk(process->space.map, chunk, first) {
		if (!(chunk->sharing & (forked ? SHARES_FORKED : SHARES_FILE)))
			continue;
		for (size_t i = mappings_position(mappings, first);
		     i < mappings->count && mappings->items[i].page < first + CHUNK_PAGES; i++) {
			const struct mapping *mapping = &mappings->items[i];
			struct key_range pages = { MAX(first, mapping->page),
						   MIN(first + CHUNK_PAGES, mapping->end) };

			if (forked ? !mapping->shared : !mapping->anonymous)
				add_views(maker, mapping, forked, pages, true);
		}
	}
}

/*
 * Shared memory may hold pages that no member has touched, and a file may have had pages dropped
 * that should be remembered, so these get views even where the process has no page.
 */
static void add_evictable_mappings(struct maker *maker, const struct process *process)
{
	/* Bounds the views of one mapping. Beyond it, only the parts that have pages get any. */
	enum {
		MAX_PAGES_ORDER = 30
	};

	vec_each(mapping, process_mappings(process))
		if (mapping->shared && mapping->backing != BACKING_OTHER &&
		    !((mapping->end - mapping->page) >> MAX_PAGES_ORDER))
			add_views(maker, mapping, false,
				  (struct key_range){ mapping->page, mapping->end }, false);
}

static int by_key(const void *left, const void *right)
{
	const struct view *a = left, *b = right;
	int order = COMPARE(a->key, b->key) ?: COMPARE(a->member, b->member);

	return order ?: COMPARE(a->page, b->page);
}

static int by_base(const void *left, const void *right)
{
	return COMPARE((*(struct segment *const *)left)->base,
		       (*(struct segment *const *)right)->base);
}

struct views *views_make(struct service *service, segment_list *segments, key_range_list *ranges)
{
	struct views *views = xnew(struct views);
	struct maker maker = { &service->workloads->segments, views, segments, ranges,
			       .heap_room =
				       space_heap_room(&service->sharing->space) / VIEW_BYTES };

	vec_each(member, &service->members) {
		/* Reading through it would only get stuck too. */
		if (process_is_stuck(*member))
			continue;
		(*member)->has_unviewed_mappings = false;
		maker.first_of_last = views->list.count;
		vec_push(&views->processes, process_hold(*member));
		add_shared_pages(&maker, *member, false);
		add_shared_pages(&maker, *member, true);
		add_evictable_mappings(&maker, *member);
	}
	vec_sort_unique(&views->list, by_key);
	vec_sort_unique(segments, by_base);
	return views_hold(views);
}

struct views *views_hold(struct views *views)
{
	views->references++;
	return views;
}

void views_put(struct views *views)
{
	if (!views || --views->references)
		return;
	vec_each(process, &views->processes)
		process_put(*process);
	vec_free(&views->processes);
	vec_free(&views->list);
	free(views);
}

size_t views_position(const struct views *views, uint64_t key)
{
	return vec_position(view, &views->list, view->segment_end <= key);
}
