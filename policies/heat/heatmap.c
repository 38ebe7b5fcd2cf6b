/* heatmap.c - finding chunks, and the record of where pages are. */
#include "policies/heat/heatmap.h"

/* Shorter follows a change of phase sooner; longer ranks pages from more samples. */
enum {
	DEFAULT_HALF_LIFE_S = 8
};

struct heatmap *heatmap_new(void)
{
	struct heatmap *map = xnew(struct heatmap);

	map->gain = 1;
	map->pace = map->touches.slowness = 1;
	map->young = true;
	map->min_half_life_s = DEFAULT_HALF_LIFE_S;
	prior_init(&map->prior, 0.5F);
	return map;
}

void heatmap_free(struct heatmap *map)
{
	if (!map)
		return;
	heatmap_forget(map, 0, UINT64_MAX);
	vec_free(&map->blocks);
	free(map);
}

/* The first block that does not end before the page. */
static size_t block_position(const struct heatmap *map, uint64_t page)
{
	return vec_position(block, &map->blocks, block->first_page + BLOCK_PAGES <= page);
}

static struct chunk *chunk_in_block(const struct heatmap *map, size_t position, uint64_t page)
{
	if (position >= map->blocks.count)
		return NULL;

	const struct block *block = &map->blocks.items[position];
	uint64_t offset = page - block->first_page;

	return offset < BLOCK_PAGES ? &block->chunks[offset / CHUNK_PAGES] : NULL;
}

struct chunk *heatmap_find(const struct heatmap *map, uint64_t page)
{
	return chunk_in_block(map, block_position(map, page), page);
}

struct chunk *heatmap_chunk(struct heatmap *map, uint64_t page)
{
	/*
	 * Samples cluster, so first try the position that the block has if no hole lies between it
	 * and the last block that was searched for.
	 */
	struct chunk *chunk = chunk_in_block(map, page / BLOCK_PAGES - map->blocks_skipped, page);

	if (chunk)
		return chunk;

	size_t position = block_position(map, page);

	map->blocks_skipped = page / BLOCK_PAGES - position;
	chunk = chunk_in_block(map, position, page);
	if (chunk)
		return chunk;

	struct block block = { page - page % BLOCK_PAGES, xcalloc(BLOCK_CHUNKS, sizeof(*chunk)),
			       xcalloc(BLOCK_CHUNKS, sizeof(*block.extremes)) };

	vec_insert(&map->blocks, position, block);
	return &block.chunks[page % BLOCK_PAGES / CHUNK_PAGES];
}

uint8_t heatmap_state(const struct heatmap *map, uint64_t page)
{
	const struct chunk *chunk = heatmap_find(map, page);

	return chunk ? plane_get(&chunk->state, page % CHUNK_PAGES) : PLACE_NONE;
}

/* Add a chunk's pages to the map's totals, or with a sign of -1 take them out. */
static void count_places(struct heatmap *map, struct chunk *chunk, int sign)
{
	unsigned pages[2][PLACES] = { 0 };
	const unsigned *owned = pages[false], *elsewhere = pages[true];
	const uint8_t *states = chunk->state.bytes;

	if (!states)
		pages[is_elsewhere(chunk->state.uniform)][chunk->state.uniform & PLACE_MASK] =
			CHUNK_PAGES;
	else
		for (unsigned page = 0; page < CHUNK_PAGES; page++)
			pages[is_elsewhere(states[page])][states[page] & PLACE_MASK]++;
	for (int place = PLACE_FAST; place < PLACES; place++) {
		map->pages[place] += (int64_t)sign * (owned[place] + elsewhere[place]);
		map->owned[chunk->account][place] += (int64_t)sign * owned[place];
	}
	chunk->resident = owned[PLACE_FAST] + owned[PLACE_SLOW] + elsewhere[PLACE_FAST] +
			  elsewhere[PLACE_SLOW];
	chunk->owned = owned[PLACE_FAST] + owned[PLACE_SLOW] + owned[PLACE_SWAP];
}

void heatmap_set_account(struct heatmap *map, struct chunk *chunk, uint8_t account)
{
	if (chunk->account == account)
		return;
	count_places(map, chunk, -1);
	chunk->account = account;
	count_places(map, chunk, 1);
}

uint64_t heatmap_elsewhere(const struct heatmap *map, enum place place)
{
	uint64_t pages = map->pages[place];

	for (unsigned account = 0; account < ACCOUNTS; account++)
		pages -= map->owned[account][place];
	return pages;
}

void heatmap_store_states(struct heatmap *map, struct chunk *chunk,
			  const uint8_t states[CHUNK_PAGES])
{
	count_places(map, chunk, -1);
	plane_store(&chunk->state, states);
	count_places(map, chunk, 1);
}

static void fill_bit_table(uint8_t table[256], uint8_t clear, uint8_t set)
{
	for (unsigned state = 0; state < 256; state++)
		table[state] = (state & ~clear) | set;
}

void heatmap_change_states(struct heatmap *map, uint64_t page, uint64_t pages, uint8_t clear,
			   uint8_t set)
{
	uint8_t table[256];

	fill_bit_table(table, clear, set);
	for (uint64_t end = page + pages; page < end; page += pages) {
		struct chunk *chunk = heatmap_chunk(map, page);

		pages = MIN(end - page, CHUNK_PAGES - page % CHUNK_PAGES);
		count_places(map, chunk, -1);
		plane_translate(&chunk->state, page % CHUNK_PAGES, pages, table);
		count_places(map, chunk, 1);
	}
}

void heatmap_clear_flags(struct heatmap *map, uint8_t flags)
{
	uint8_t table[256];

	fill_bit_table(table, flags & ~PLACE_MASK, 0);
	heatmap_each_chunk(map, chunk, first)
		plane_translate(&chunk->state, 0, CHUNK_PAGES, table);
}

static bool is_blank(const struct chunk *chunk)
{
	return !chunk->state.bytes && !chunk->state.uniform && !chunk->evidence.bytes &&
	       !chunk->evidence.uniform && !chunk->tally.length && !chunk->scans;
}

static void forget_chunk(struct heatmap *map, struct chunk *chunk)
{
	count_places(map, chunk, -1);
	map->count = MAX(map->count - chunk->count, 0);
	map->stall_ns = MAX(map->stall_ns - chunk->stall_ns, 0);
	free(chunk->state.bytes);
	free(chunk->evidence.bytes);
	free(chunk->level.bytes);
	free(chunk->touches.bytes);
	map->touches.rate -= chunk->touch_rate;
	free(chunk->tally.list);
	*chunk = (struct chunk){ 0 };
}

void heatmap_forget(struct heatmap *map, uint64_t page, uint64_t end)
{
	/* Blocks that become empty are freed, and the rest are moved up over them. */
	size_t kept = block_position(map, page), next = kept;

	for (; next < map->blocks.count && map->blocks.items[next].first_page < end; next++) {
		struct block block = map->blocks.items[next];
		bool blank = true;

		for (unsigned i = 0; i < BLOCK_CHUNKS; i++) {
			uint64_t first = block.first_page + i * CHUNK_PAGES;

			if (first >= page && first < end)
				forget_chunk(map, &block.chunks[i]);
			blank = blank && is_blank(&block.chunks[i]);
		}
		if (blank) {
			free(block.chunks);
			free(block.extremes);
		} else {
			map->blocks.items[kept++] = block;
		}
	}
	if (kept == next)
		return;
	memmove(map->blocks.items + kept, map->blocks.items + next,
		(map->blocks.count - next) * sizeof(*map->blocks.items));
	map->blocks.count -= next - kept;
}
