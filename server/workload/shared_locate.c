#include "server/workload/shared_locate.h"

#include "server/workload/pagemap.h"

/* A user must not be able to make tierd evict, or probe, a file that they may only read. */
static bool may_evict(const struct sharing_terms *terms, const struct view *view)
{
	return terms->trusted || (view->shared && view->writable);
}

static bool may_hold_unmapped(const struct sharing_terms *terms, const struct view *view)
{
	return terms->finds_unmapped && view->backing == BACKING_SHMEM && view->shared &&
	       may_evict(terms, view);
}

static void add_data(struct shared_locator *locator, const struct view *view, uint64_t key,
		     key_range_list *ranges)
{
	while ((key = view_reader_next_data(&locator->reader, view, key)) < view->end) {
		key_ranges_add(ranges, key, key + 1);
		key += CHUNK_PAGES - key % CHUNK_PAGES;
	}
}

void shared_locate_data(struct shared_locator *locator, key_range_list *ranges)
{
	uint64_t covered = 0;

	vec_each(view, &locator->reader.views->list) {
		if (view->end <= covered || !may_hold_unmapped(&locator->terms, view) ||
		    view_reader_file(&locator->reader, view) < 0)
			continue;
		add_data(locator, view, covered, ranges);
		covered = view->end;
	}
}

static uint8_t sharing_flags(const struct sharing_terms *terms, const struct view *view,
			     uint64_t entry)
{
	/* The kernel pages out by address only what a single process maps. */
	static const uint8_t mapped_by_several[] = {
		[SHARED_AUTO] = PAGE_NO_SWAP,
		[SHARED_PROMOTE] = PAGE_NO_SWAP | PAGE_NO_DEMOTE,
		[SHARED_MOVE] = PAGE_NO_SWAP,
		[SHARED_SKIP] = PAGE_IMMOVABLE,
	};
	bool evictable = (view->backing == BACKING_SHMEM && terms->may_swap) ||
			 (view->backing == BACKING_DISK && terms->may_drop);

	if (entry & PAGEMAP_EXCLUSIVE)
		return evictable && may_evict(terms, view) ? 0 : PAGE_NO_SWAP;
	if (terms->shared_pages == SHARED_AUTO && !terms->trusted)
		return mapped_by_several[SHARED_PROMOTE];
	return mapped_by_several[terms->shared_pages];
}

static void locate_run(const struct shared_locator *locator, struct located_chunk *chunk,
		       struct page_run run, const struct view *view, const uint64_t *entries)
{
	for (unsigned at = run.first; at < run.end; at++)
		if (entries[at] & PAGEMAP_PRESENT)
			chunk->states[at] = sharing_flags(&locator->terms, view, entries[at]);
	locate_present(&locator->common, chunk, run, entries, view->forked);
}

static void locate_mapped(struct shared_locator *locator, struct located_chunk *chunk,
			  const struct view *const *holders, const uint64_t *entries)
{
	for (unsigned first = 0, end = 0; first < CHUNK_PAGES; first = end) {
		const struct view *view = holders[first];

		while (end < CHUNK_PAGES && holders[end] == view)
			end++;
		if (view)
			locate_run(locator, chunk,
				   (struct page_run){
					   view_reader_access(&locator->reader, view).thread.id,
					   view->page + chunk->first + first - view->key, first,
					   end },
				   view, entries);
	}
}

static void locate_unmapped(struct shared_locator *locator, struct located_chunk *chunk,
			    const struct view *view, uint64_t *entries, const bool *absent)
{
	cleanup_with(file_window_close) struct file_window window =
		file_window_open(&locator->reader, view, chunk->first);
	uint64_t ours[CHUNK_PAGES];
	bool wanted[CHUNK_PAGES];

	if (!file_window_residency(&window, wanted))
		return;
	for (unsigned at = 0; at < CHUNK_PAGES; at++)
		wanted[at] = wanted[at] && absent[at];
	if (!memchr(wanted, true, sizeof(wanted)))
		return;
	file_window_touch(&window, wanted);
	pagemap_read(locator->own_pagemap, window.page, CHUNK_PAGES, ours);
	for (unsigned at = 0; at < CHUNK_PAGES; at++) {
		ours[at] = wanted[at] ? ours[at] : 0;
		entries[at] |= ours[at];
	}
	locate_run(locator, chunk, (struct page_run){ getpid(), window.page, 0, CHUNK_PAGES }, view,
		   ours);
}

/* What all the views of a chunk say of it together. */
struct coverage {
	const struct view *any, *shmem;
	uint8_t flags[CHUNK_PAGES];
	bool in_shmem[CHUNK_PAGES];
	bool shared;
};

static void cover(const struct shared_locator *locator, uint64_t first, struct coverage *coverage)
{
	views_each(view, locator->reader.views, first, first + CHUNK_PAGES) {
		unsigned from = MAX(first, view->key) - first;
		unsigned to = MIN(first + CHUNK_PAGES, view->end) - first;

		coverage->any = view;
		coverage->shared |= view->shared;
		for (unsigned at = from; view->flags && at < to; at++)
			coverage->flags[at] |= view->flags;
		if (may_hold_unmapped(&locator->terms, view)) {
			coverage->shmem = coverage->shmem ?: view;
			memset(coverage->in_shmem + from, true, to - from);
		}
	}
}

bool shared_locate(struct shared_locator *locator, uint64_t first, struct located_window *window)
{
	struct located_chunk *chunk = &window->chunk;
	const struct view *holders[CHUNK_PAGES];
	uint64_t entries[CHUNK_PAGES];
	struct coverage coverage = { 0 };
	bool absent[CHUNK_PAGES];

	cover(locator, first, &coverage);
	if (!coverage.any)
		return false;
	*window = (struct located_window){
		.chunk.first = first,
		.is_file = !coverage.any->forked && coverage.any->backing != BACKING_SHMEM,
		.is_forked = coverage.any->forked,
		.is_program = !coverage.any->forked && !coverage.shared,
	};
	view_reader_find(&locator->reader, first, CHUNK_PAGES, holders, entries);
	locate_mapped(locator, chunk, holders, entries);
	for (unsigned at = 0; at < CHUNK_PAGES; at++)
		absent[at] = !holders[at] && coverage.in_shmem[at];
	if (coverage.shmem && memchr(absent, true, sizeof(absent)))
		locate_unmapped(locator, chunk, coverage.shmem, entries, absent);
	for (unsigned at = 0; at < CHUNK_PAGES; at++)
		chunk->states[at] |= chunk->states[at] ? coverage.flags[at] : 0;
	locate_frames(&locator->common, chunk, entries);
	return true;
}
