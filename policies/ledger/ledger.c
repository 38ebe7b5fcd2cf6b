#include "policies/ledger/ledger.h"

/* This is 64 MiB of entries, for 32 GiB of sampled memory. Pages beyond it are never scored. */
enum {
	MAX_CHUNKS = 16384
};

void ledger_free(struct ledger *ledger)
{
	vec_each(chunk, &ledger->chunks)
		free(chunk->entries);
	vec_free(&ledger->chunks);
}

/* NULL if the chunk is absent; `position` is then where it belongs. */
static struct ledger_entry *find(const struct ledger *ledger, uint64_t first, size_t *position)
{
	*position = vec_position(chunk, &ledger->chunks, chunk->first < first);
	if (*position == ledger->chunks.count || ledger->chunks.items[*position].first != first)
		return NULL;
	return ledger->chunks.items[*position].entries;
}

struct ledger_entry *ledger_entry(struct ledger *ledger, uint64_t page)
{
	uint64_t first = page - page % CHUNK_PAGES;
	size_t position = 0;
	struct ledger_entry *entries = find(ledger, first, &position);

	if (!entries) {
		if (ledger->chunks.count == MAX_CHUNKS)
			return NULL;
		entries = xcalloc(CHUNK_PAGES, sizeof(*entries));
		vec_insert(&ledger->chunks, position, (struct ledger_chunk){ first, entries });
	}
	return &entries[page - first];
}

static unsigned count_scored(const struct ledger_chunk *chunk)
{
	unsigned scored = 0;

	for (unsigned page = 0; page < CHUNK_PAGES; page++)
		scored += chunk->entries[page].score > 0;
	return scored;
}

uint64_t ledger_scale(struct ledger *ledger, float factor)
{
	uint64_t scored = 0;

	vec_each(chunk, &ledger->chunks) {
		for (unsigned page = 0; page < CHUNK_PAGES; page++)
			chunk->entries[page].score *= factor;
		scored += count_scored(chunk);
	}
	return scored;
}

uint64_t ledger_prune(struct ledger *ledger, const struct heatmap *map)
{
	uint64_t dropped = 0;
	size_t kept = 0;

	vec_each(chunk, &ledger->chunks) {
		const struct chunk *mapped = heatmap_find(map, chunk->first);

		if (mapped && (mapped->resident || mapped->tally.length)) {
			ledger->chunks.items[kept++] = *chunk;
			continue;
		}
		dropped += count_scored(chunk);
		free(chunk->entries);
	}
	ledger->chunks.count = kept;
	return dropped;
}

static struct ledger_entry summarise(const struct ledger_entry *entries, unsigned pages)
{
	struct ledger_entry whole = { 0 };

	for (unsigned page = 0; page < pages; page++) {
		whole.score += entries[page].score / pages;
		whole.stamp = MAX((uint32_t)whole.stamp, (uint32_t)entries[page].stamp);
		whole.marked |= entries[page].marked;
	}
	return whole;
}

/* Add a move, joining it to the last if it continues that within one chunk at the same rank. */
static void append(move_list *list, struct move move)
{
	if (list->count && move.page % CHUNK_PAGES && vec_last(list)->rank == move.rank &&
	    vec_last(list)->page + vec_last(list)->pages == move.page)
		vec_last(list)->pages += move.pages;
	else
		vec_push(list, move);
}

static void rank_run(const struct run *run, const struct ledger_entry *entries, ledger_ranker *rank,
		     const void *context, struct ranking *ranking)
{
	enum place place = run->state & PLACE_MASK;
	unsigned step = entries && !run->huge ? 1 : run->pages;

	for (uint64_t page = run->page; page < run->page + run->pages; page += step) {
		struct ledger_entry entry = entries ? summarise(entries + page % CHUNK_PAGES, step)
						    : (struct ledger_entry){ 0 };

		append(place == PLACE_FAST ? &ranking->worst_fast : &ranking->best_slow,
		       (struct move){ page, rank(entry, place, context), step, run->huge });
	}
}

void ledger_rank(const struct ledger *ledger, const struct heatmap *map, ledger_ranker *rank,
		 const void *context, struct ranking *ranking)
{
	struct run runs[CHUNK_PAGES];

	*ranking = (struct ranking){ 0 };
	heatmap_each_chunk(map, chunk, first) {
		unsigned count = heatmap_runs(map, chunk, first, runs);
		size_t position;
		const struct ledger_entry *entries = count ? find(ledger, first, &position) : NULL;

		for (const struct run *run = runs; run < runs + count; run++)
			if (can_promote(run) || can_demote(run))
				rank_run(run, entries, rank, context, ranking);
	}
	ranking_sort(ranking);
}
