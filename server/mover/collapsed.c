#include "server/mover/collapsed.h"

#include "server/workload/locate.h"
#include "server/workload/pagemap.h"

/* Whether the page's chunk is listed. `at` is where it is, or belongs. */
static bool find(const chunk_list *chunks, uint64_t page, size_t *at)
{
	uint64_t first = page - page % CHUNK_PAGES;

	*at = vec_position(other, chunks, *other < first);
	return *at < chunks->count && chunks->items[*at] == first;
}

void collapsed_list_suspects(chunk_list *chunks, const struct heatmap *map, const move_list *moves)
{
	size_t at;

	vec_each(move, moves) {
		const struct chunk *chunk = heatmap_find(map, move->page);

		if (chunk && !chunk->huge && !find(chunks, move->page, &at))
			vec_insert(chunks, at, move->page - move->page % CHUNK_PAGES);
	}
}

static bool is_collapsed(uint64_t first, int pagemap, int page_flags)
{
	uint64_t entries[CHUNK_PAGES];

	/* One entry rules out nearly all. */
	return pagemap_read(pagemap, first, 1, entries) &&
	       (entries[0] & PAGEMAP_FRAME) % CHUNK_PAGES == 0 &&
	       pagemap_read_chunk(pagemap, first, entries) && locate_is_huge(page_flags, entries);
}

void collapsed_confirm(chunk_list *chunks, int pagemap, int page_flags)
{
	size_t kept = 0;

	vec_each(first, chunks)
		if (is_collapsed(*first, pagemap, page_flags))
			chunks->items[kept++] = *first;
	chunks->count = kept;
}

void collapsed_drop_moves(const chunk_list *chunks, move_list *moves, uint8_t *origins)
{
	size_t kept = 0, at;

	for (size_t i = 0; i < moves->count; i++) {
		if (find(chunks, moves->items[i].page, &at))
			continue;
		if (origins)
			origins[kept] = origins[i];
		moves->items[kept++] = moves->items[i];
	}
	moves->count = kept;
}
