#include "server/workload/locate.h"

#include <numaif.h>

#include "server/workload/pagemap.h"

/* The first mapping that ends after the page. */
static size_t mapping_after(const mapping_list *mappings, uint64_t page)
{
	return vec_position(mapping, mappings, mapping->end <= page);
}

uint64_t locate_next_chunk(const struct locator *locator, uint64_t page, bool after_hole)
{
	for (size_t i = mapping_after(locator->mappings, page); i < locator->mappings->count; i++) {
		const struct mapping *mapping = &locator->mappings->items[i];
		uint64_t next = MAX(page, mapping->page);

		if (after_hole)
			next = pagemap_skip_hole(locator->pagemap, next, mapping->end);
		if (next < mapping->end)
			return next - next % CHUNK_PAGES;
	}
	return UINT64_MAX;
}

static uint8_t sharing_flags(const struct locator *locator, uint64_t entry)
{
	static const uint8_t shared[] = {
		[SHARED_PROMOTE] = PAGE_NO_SWAP | PAGE_NO_DEMOTE,
		[SHARED_MOVE] = PAGE_NO_SWAP,
		[SHARED_SKIP] = PAGE_NO_SWAP | PAGE_NO_DEMOTE | PAGE_NO_PROMOTE,
	};

	if (!(entry & PAGEMAP_EXCLUSIVE))
		return shared[locator->shared_pages];
	return entry & PAGEMAP_FILE ? PAGE_NO_SWAP : 0;
}

static void put_on_node(const struct locator *locator, struct located_chunk *chunk, unsigned page,
			int position)
{
	if (position == NO_NODE) {
		chunk->states[page] = PLACE_NONE;
		return;
	}

	enum place place = locator->topology->nodes[position].place;

	/* A node that is in no tier is left alone. */
	chunk->states[page] |= place ?: PLACE_FAST | PAGE_NO_DEMOTE | PAGE_NO_SWAP;
	if (place == PLACE_FAST)
		chunk->node = position;
}

static bool is_huge(const struct locator *locator, const uint64_t entries[CHUNK_PAGES])
{
	uint64_t frame = entries[0] & PAGEMAP_FRAME;

	if (!frame || frame % CHUNK_PAGES)
		return false;
	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		if ((entries[page] & (PAGEMAP_PRESENT | PAGEMAP_FRAME)) !=
		    (PAGEMAP_PRESENT | (frame + page)))
			return false;
	return frame_starts_huge_page(locator->page_flags, frame);
}

struct questions {
	void *addresses[CHUNK_PAGES];
	unsigned count;
};

static void locate_page(const struct locator *locator, struct located_chunk *chunk, unsigned page,
			uint64_t entry, uint8_t flags, bool anonymous, struct questions *questions)
{
	if (pagemap_in_swap(entry))
		chunk->states[page] = PLACE_SWAP;
	if (!(entry & PAGEMAP_PRESENT))
		return;

	int position = locator->topology->count == 1
			       ? 0
			       : frames_node(locator->frames, entry & PAGEMAP_FRAME);

	chunk->states[page] = flags | sharing_flags(locator, entry);
	/* Only move_pages(2) knows the zero pages. The huge one passes for a file's. */
	if (position == NO_NODE ||
	    (!(entry & PAGEMAP_EXCLUSIVE) && (anonymous || !(entry & PAGEMAP_FILE))))
		questions->addresses[questions->count++] =
			(void *)((chunk->first + page) << PAGE_SHIFT);
	else
		put_on_node(locator, chunk, page, position);
}

static void ask_kernel(const struct locator *locator, struct located_chunk *chunk,
		       struct questions *questions)
{
	int nodes[CHUNK_PAGES];
	bool answered = !questions->count || !move_pages(locator->pid, questions->count,
							 questions->addresses, NULL, nodes, 0);

	for (unsigned i = 0; i < questions->count; i++)
		put_on_node(locator, chunk,
			    ((uintptr_t)questions->addresses[i] >> PAGE_SHIFT) % CHUNK_PAGES,
			    answered ? topology_find(locator->topology, nodes[i]) : 0);
}

bool locate_chunk(const struct locator *locator, uint64_t first, struct located_chunk *chunk)
{
	const mapping_list *mappings = locator->mappings;
	uint64_t entries[CHUNK_PAGES], any = 0, end = first + CHUNK_PAGES;
	struct questions questions;

	pagemap_read(locator->pagemap, first, CHUNK_PAGES, entries);
	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		any |= entries[page];
	if (!(any & (PAGEMAP_PRESENT | PAGEMAP_SWAPPED)))
		return false;
	*chunk = (struct located_chunk){ .first = first, .huge = is_huge(locator, entries) };
	questions.count = 0;
	for (size_t i = mapping_after(mappings, first);
	     i < mappings->count && mappings->items[i].page < end; i++) {
		const struct mapping *mapping = &mappings->items[i];
		uint8_t flags = locator->flags | restrictions_on(locator->restrictions, mapping);

		for (uint64_t page = MAX(first, mapping->page); page < MIN(end, mapping->end);
		     page++)
			locate_page(locator, chunk, page - first, entries[page - first], flags,
				    mapping->anonymous, &questions);
	}
	ask_kernel(locator, chunk, &questions);
	return true;
}
