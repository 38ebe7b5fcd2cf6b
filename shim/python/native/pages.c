#include "pages.h"

#include <sys/mman.h>

#include "pagemap.h"

enum {
	/* The heat that a touch stands for until write sampling has graded the block. */
	DEFAULT_GRADE = 70,
	/*
	 * An untouched page that has cooled to this is idle, and may be swapped. From DEFAULT_GRADE
	 * that takes three windows. Higher frees memory sooner, and swaps more pages that come
	 * back.
	 */
	IDLE_HEAT = 16,
	/*
	 * The heat of a page that was untouched in its first window. It is above zero so that a
	 * slow loop that arrives in the next few windows counts as late, and not as a waking.
	 */
	FIRST_HEAT = 8,
	/* Just below hot, so that one stray touch of an idle page does not promote it. */
	WOKEN_TEMPERATURE = 45,
	/* Coarser temperatures make longer ranges and so smaller reports, but rank less finely. */
	TEMPERATURE_STEP = 5,
	/* Blocks for each mincore() call. More needs fewer calls, and more stack. */
	SURVEY_BLOCKS = 32,
};

void pages_init(struct page_table *table)
{
	*table = (struct page_table){ .lock = PTHREAD_MUTEX_INITIALIZER };
}

void pages_forget(struct page_table *table)
{
	pthread_mutex_lock(&table->lock);
	for (size_t i = 0; i < table->blocks.count; i++)
		free(table->blocks.items[i]);
	free(table->blocks.items);
	free(table->mappings.items);
	memset(&table->blocks, 0, sizeof(table->blocks));
	memset(&table->mappings, 0, sizeof(table->mappings));
	pthread_mutex_unlock(&table->lock);
}

/* The index of the block that holds the address, or at which that block would be inserted. */
static size_t position_of(const struct page_table *table, uintptr_t address)
{
	size_t low = 0, high = table->blocks.count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (table->blocks.items[middle]->start + BLOCK_BYTES <= address)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

struct block *pages_find(const struct page_table *table, uintptr_t address)
{
	size_t position = position_of(table, address);

	if (position == table->blocks.count || table->blocks.items[position]->start > address)
		return NULL;
	return table->blocks.items[position];
}

static struct block *add_block(struct page_table *table, uintptr_t address, bool is_recent)
{
	size_t position = position_of(table, address);
	struct block *block = malloc(sizeof(*block));

	if (!block)
		return NULL;
	*block = (struct block){ .start = round_down(address, BLOCK_BYTES),
				 .tracked = is_recent,
				 .has_woken = is_recent,
				 .unreported = true,
				 .graded = table->graded,
				 .grade = DEFAULT_GRADE };
	memset(block->temperature, TIER_TEMPERATURE_UNKNOWN, sizeof(block->temperature));

	pthread_mutex_lock(&table->lock);
	if (array_push(&table->blocks, block)) {
		struct block **slot = table->blocks.items + position;

		memmove(slot + 1, slot, (table->blocks.count - 1 - position) * sizeof(*slot));
		*slot = block;
	} else {
		free(take_pointer(block));
	}
	pthread_mutex_unlock(&table->lock);
	return block;
}

struct survey {
	struct page_table *table;
	const struct smaps_record *mapping;
	int pagemap;
	bool new_blocks_are_recent;
};

static void survey_sharing(const struct survey *survey, struct block *block, struct span span)
{
	size_t count = (span.end - span.start) / PAGE_BYTES;
	uint8_t *flags = block->flags + page_index(span.start);
	uint64_t entries[BLOCK_PAGES];

	/*
	 * After a change of user pagemap is unreadable, and every resident page counts as shared.
	 */
	bool known = pagemap_read(survey->pagemap, span.start, entries, count);

	for (size_t i = 0; i < count; i++) {
		/* mincore() also counts the swap cache, which a sibling may have filled. */
		if (known && !(entries[i] & PAGEMAP_PRESENT))
			flags[i] &= ~PAGE_RESIDENT;

		bool exclusive = known && entries[i] & PAGEMAP_EXCLUSIVE;
		bool present = known ? entries[i] & PAGEMAP_PRESENT : flags[i] & PAGE_RESIDENT;

		if (present && !exclusive)
			flags[i] |= PAGE_SHARED;
	}
}

static int survey_block(const struct survey *survey, struct span span, const uint8_t *resident)
{
	struct block *block = pages_find(survey->table, span.start);
	size_t count = (span.end - span.start) / PAGE_BYTES;
	unsigned stale =
		PAGE_RESIDENT | PAGE_SHARED | (survey->mapping->swapped ? 0 : PAGE_POPULATED);

	if (!block) {
		if (!memchr(resident, 1, count))
			return 0;
		block = add_block(survey->table, span.start, survey->new_blocks_are_recent);
		if (!block)
			return -ENOMEM;
	}

	uint8_t *flags = block->flags + page_index(span.start);

	for (size_t i = 0; i < count; i++)
		flags[i] = (flags[i] & ~stale) | PAGE_MAPPED | PAGE_SURVEYED |
			   (resident[i] ? PAGE_RESIDENT | PAGE_POPULATED : 0);
	if (survey->mapping->shared)
		survey_sharing(survey, block, span);
	return 0;
}

static int survey_mapping(const struct survey *survey)
{
	uint8_t resident[SURVEY_BLOCKS * BLOCK_PAGES];
	struct span whole = survey->mapping->span, stretch = { .end = whole.start };

	while ((stretch.start = stretch.end) < whole.end) {
		stretch.end = MIN(whole.end, round_down(stretch.start, BLOCK_BYTES) +
						     SURVEY_BLOCKS * BLOCK_BYTES);
		bool intact =
			!mincore((void *)stretch.start, stretch.end - stretch.start, resident);

		for (struct span part = { .end = stretch.start }; part.end < stretch.end;) {
			part = span_in_block(stretch, part.end);
			uint8_t *bytes = resident + (part.start - stretch.start) / PAGE_BYTES;

			/* The program has just unmapped something: keep what is left. */
			if (!intact && mincore((void *)part.start, part.end - part.start, bytes))
				continue;
			if (survey_block(survey, part, bytes))
				return -ENOMEM;
		}
	}
	return 0;
}

/* False if no page of the block is mapped any more. */
static bool forget_unsurveyed_pages(struct block *block)
{
	bool any_left = false;

	for (size_t i = 0; i < BLOCK_PAGES; i++) {
		if (block->flags[i] & PAGE_SURVEYED) {
			block->flags[i] &= ~PAGE_SURVEYED;
			any_left = true;
		} else {
			block->flags[i] = block->heat[i] = 0;
			block->temperature[i] = TIER_TEMPERATURE_UNKNOWN;
		}
	}
	return any_left;
}

int pages_survey(struct page_table *table, bool new_blocks_are_recent)
{
	autoclose int pagemap = pagemap_open();
	struct survey survey = { table, NULL, pagemap, new_blocks_are_recent };
	size_t nr_kept = 0;
	int error = 0;

	table->nr_all_mappings = accessed_list_mappings(&table->mappings);
	if (table->nr_all_mappings < 0)
		return (int)table->nr_all_mappings;
	for (size_t i = 0; !error && i < table->mappings.count; i++) {
		survey.mapping = &table->mappings.items[i].record;
		error = survey_mapping(&survey);
	}

	pthread_mutex_lock(&table->lock);
	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];

		if (forget_unsurveyed_pages(block))
			table->blocks.items[nr_kept++] = block;
		else
			free(block);
	}
	table->blocks.count = nr_kept;
	pthread_mutex_unlock(&table->lock);
	return error;
}

int pages_temperature(const struct page_table *table, uintptr_t address)
{
	const struct block *block = pages_find(table, address);

	return block ? block->temperature[page_index(address)] : TIER_TEMPERATURE_UNKNOWN;
}

struct page_totals pages_totals(const struct page_table *table)
{
	struct page_totals totals = { 0 };

	for (size_t i = 0; i < table->blocks.count; i++) {
		const struct block *block = table->blocks.items[i];
		unsigned populated = 0, hot = 0, unknown = 0;

		for (size_t page = 0; page < BLOCK_PAGES; page++) {
			unsigned counts = (block->flags[page] & PAGE_POPULATED) != 0;

			populated += counts;
			hot += counts & (block->temperature[page] >= TIER_TEMPERATURE_HOT);
			unknown += counts & (block->temperature[page] < 0);
		}
		totals.hot += hot;
		totals.unknown += unknown;
		totals.cold += populated - hot - unknown;
	}
	return totals;
}

size_t block_count(const struct block *block, unsigned mask, unsigned wanted)
{
	unsigned count = 0;

	for (size_t i = 0; i < BLOCK_PAGES; i++)
		count += (block->flags[i] & mask) == wanted;
	return count;
}

size_t block_count_hot(const struct block *block)
{
	unsigned count = 0;

	for (size_t i = 0; i < BLOCK_PAGES; i++)
		count += block->temperature[i] >= TIER_TEMPERATURE_HOT;
	return count;
}

void block_set_temperature(struct block *block, size_t index, int temperature)
{
	if (block->temperature[index] != temperature)
		block->unreported = true;
	__atomic_store_n(&block->temperature[index], (int8_t)temperature, __ATOMIC_RELAXED);
}

bool block_is_cooling(const struct block *block, size_t index)
{
	return block->flags[index] & PAGE_OBSERVED && block->heat[index] &&
	       block->temperature[index] < WOKEN_TEMPERATURE;
}

/*
 * Heat cools by the paper's equation 1, with k = 1/2. Touched and untouched pages get
 * temperatures from separate bands, so that no history lifts one of the latter above the former.
 */
bool block_observe(struct block *block, size_t index, bool touched)
{
	bool is_first = !(block->flags[index] & PAGE_OBSERVED);
	bool woke = touched && !is_first && block->heat[index] == 0;
	int sample = touched ? block->grade : 0;
	int heat = is_first ? MAX(sample, FIRST_HEAT) : (sample + block->heat[index]) / 2;
	int temperature;

	if (woke)
		temperature = WOKEN_TEMPERATURE;
	else if (touched)
		temperature = TIER_TEMPERATURE_HOT + (block->graded ? heat / 2 : 0);
	else
		temperature = heat <= IDLE_HEAT ? 0 : MIN(heat, WOKEN_TEMPERATURE - 1);
	block->flags[index] |= PAGE_OBSERVED;
	block->heat[index] = (uint8_t)heat;
	block_set_temperature(block, index, temperature - temperature % TEMPERATURE_STEP);
	return woke;
}

bool block_is_partly_hot(const struct block *block)
{
	size_t nr_hot = block_count_hot(block);

	return block->observed && nr_hot && nr_hot < BLOCK_PAGES - BLOCK_PAGES / 8;
}

void block_start_afresh(struct block *block)
{
	block->tracked = block->observed = false;
	for (size_t i = 0; i < BLOCK_PAGES; i++)
		block->flags[i] &= ~PAGE_OBSERVED;
}

size_t block_ranges(const struct block *block, bool with_unknown, struct tier_range *ranges)
{
	size_t count = 0;

	for (size_t i = 0; i < BLOCK_PAGES; i++) {
		struct tier_range page = { block->start + i * PAGE_BYTES, PAGE_BYTES,
					   __atomic_load_n(&block->temperature[i],
							   __ATOMIC_RELAXED) };
		struct tier_range *last = count ? &ranges[count - 1] : NULL;

		if (page.temperature == TIER_TEMPERATURE_UNKNOWN &&
		    !(with_unknown && block->flags[i] & PAGE_MAPPED))
			continue;
		if (last && last->start + last->length == page.start &&
		    last->temperature == page.temperature)
			last->length += PAGE_BYTES;
		else
			ranges[count++] = page;
	}
	return count;
}
