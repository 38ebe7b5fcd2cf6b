#include "server/workload/locate.h"

#include <numaif.h>

#include "server/host/cgroup.h"
#include "server/workload/pagemap.h"

uint64_t locate_next_chunk(const struct process_locator *locator, uint64_t page, bool after_hole)
{
	const mapping_list *mappings = locator->mappings;

	for (size_t i = mappings_position(mappings, page); i < mappings->count; i++) {
		const struct mapping *mapping = &mappings->items[i];
		uint64_t next = MAX(page, mapping->page);

		if (after_hole)
			next = pagemap_skip_hole(locator->pagemap, next, mapping->end);
		if (next < mapping->end)
			return next - next % CHUNK_PAGES;
	}
	return UINT64_MAX;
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

void locate_present(const struct locator *locator, struct located_chunk *chunk, struct page_run run,
		    const uint64_t entries[CHUNK_PAGES], bool anonymous)
{
	void *addresses[CHUNK_PAGES];
	uint16_t asked[CHUNK_PAGES];
	int nodes[CHUNK_PAGES];
	unsigned count = 0;

	for (unsigned page = run.first; page < run.end; page++) {
		uint64_t entry = entries[page];

		if (!(entry & PAGEMAP_PRESENT))
			continue;

		int position = locator->topology->count == 1
				       ? 0
				       : frames_node(locator->frames, entry & PAGEMAP_FRAME);

		/*
		 * Only move_pages(2) can tell the zero pages. pagemap shows the huge one as a
		 * file's.
		 */
		if (position == NO_NODE ||
		    (!(entry & PAGEMAP_EXCLUSIVE) && (anonymous || !(entry & PAGEMAP_FILE)))) {
			addresses[count] = (void *)((run.page + page - run.first) << PAGE_SHIFT);
			asked[count++] = page;
		} else {
			put_on_node(locator, chunk, page, position);
		}
	}

	bool answered = count && !move_pages(run.pid, count, addresses, NULL, nodes, 0);

	for (unsigned i = 0; i < count; i++)
		put_on_node(locator, chunk, asked[i],
			    answered ? topology_find(locator->topology, nodes[i]) : 0);
}

bool locate_is_huge(int page_flags, const uint64_t entries[CHUNK_PAGES])
{
	uint64_t frame = entries[0] & PAGEMAP_FRAME;

	if (!frame || frame % CHUNK_PAGES)
		return false;
	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		if ((entries[page] & (PAGEMAP_PRESENT | PAGEMAP_FRAME)) !=
		    (PAGEMAP_PRESENT | (frame + page)))
			return false;
	return frame_starts_huge_page(page_flags, frame);
}

/*
 * Linux 6.1 names a cgroup only for the first page of a folio. A folio is aligned to its size, so
 * clearing low bits of the frame number leads there.
 */
static uint64_t charge_of(const struct locator *locator, uint64_t frame)
{
	uint64_t inode = frame_charge(locator->charges, frame);

	while (!inode && frame && frame_is_tail(locator->page_flags, frame)) {
		frame &= frame - 1;
		inode = frame_charge(locator->charges, frame);
	}
	return inode;
}

void locate_frames(const struct locator *locator, struct located_chunk *chunk,
		   const uint64_t entries[CHUNK_PAGES])
{
	chunk->huge = locate_is_huge(locator->page_flags, entries);
	/*
	 * A read for each page would cost more than the rest of a survey, so one page stands for
	 * all.
	 */
	for (unsigned i = 0; i < CHUNK_PAGES && locator->charges >= 0; i++) {
		unsigned page = (i + CHUNK_PAGES / 2) % CHUNK_PAGES;

		if (entries[page] & PAGEMAP_PRESENT && is_owned(chunk->states[page])) {
			chunk->charge = charge_of(locator, entries[page] & PAGEMAP_FRAME);
			chunk->charge_is_known = entries[page] & PAGEMAP_FRAME;
			return;
		}
	}
}

static void locate_in_mapping(const struct process_locator *locator, struct located_chunk *chunk,
			      const struct mapping *mapping, const uint64_t entries[CHUNK_PAGES])
{
	uint64_t first = MAX(chunk->first, mapping->page);
	struct page_run run = { locator->pid, first, first - chunk->first,
				MIN(mapping->end - chunk->first, CHUNK_PAGES) };

	for (unsigned page = run.first; page < run.end; page++) {
		uint64_t entry = entries[page];
		bool private = (entry & (PAGEMAP_FILE | PAGEMAP_EXCLUSIVE)) == PAGEMAP_EXCLUSIVE;

		if (entry & PAGEMAP_PRESENT)
			chunk->states[page] = private ? mapping->flags : PAGE_ELSEWHERE;
		else if (pagemap_in_swap(entry))
			chunk->states[page] = PLACE_SWAP;
	}
	locate_present(&locator->common, chunk, run, entries, mapping->anonymous);
	for (unsigned page = run.first; page < run.end; page++)
		if (is_elsewhere(chunk->states[page]))
			chunk->sharing |=
				entries[page] & PAGEMAP_FILE ? SHARES_FILE : SHARES_FORKED;
}

bool locate_chunk(const struct process_locator *locator, uint64_t first,
		  struct located_chunk *chunk)
{
	const mapping_list *mappings = locator->mappings;
	static const uint8_t nothing[CHUNK_PAGES];
	uint64_t entries[CHUNK_PAGES];

	if (!pagemap_read_chunk(locator->pagemap, first, entries))
		return false;
	*chunk = (struct located_chunk){ .first = first };
	for (size_t i = mappings_position(mappings, first);
	     i < mappings->count && mappings->items[i].page < first + CHUNK_PAGES; i++)
		locate_in_mapping(locator, chunk, &mappings->items[i], entries);
	locate_frames(&locator->common, chunk, entries);
	return memcmp(chunk->states, nothing, sizeof(nothing));
}
