#include "watch.h"

enum {
	/*
	 * A grade is MIN_GRADE plus so much for each doubling of the predicted rate of touches. It
	 * reaches the maximum of 100 at about a thousand touches a second.
	 */
	MIN_GRADE = 40,
	GRADE_PER_DOUBLING = 6,
	/*
	 * Windows for which a block is skipped after a page of it went unwritten. More spends the
	 * budget on busy blocks, and is slower to see one become busy.
	 */
	QUIET_ROUNDS = 2,
	/*
	 * With fewer estimates no utilisation is reported. Fewer warns sooner, and less reliably.
	 */
	MIN_UTILISATIONS = 16,
};

static int compare_addresses(const void *a, const void *b)
{
	return COMPARE(*(const uintptr_t *)a, *(const uintptr_t *)b);
}

static size_t affordable_pages(struct watch *watch, const struct page_table *table)
{
	int64_t history_ns = HISTORY * watch->writes.fault_ns;

	if (watch->writes.source == WRITES_NONE || watch->budget.balance_ns <= 0)
		return 0;
	if (watch->writes.source == WRITES_USERFAULTFD)
		return MIN(watch->budget.balance_ns / history_ns, WATCH_MAX_PAGES);

	/* Soft-dirty makes the program pay for every page that it writes, watched or not. */
	struct page_totals totals = pages_totals(table);
	int64_t cost_ns = (int64_t)(totals.hot + totals.unknown) * history_ns;

	watch->budget.limit_ns = MAX(watch->budget.limit_ns, cost_ns);
	if (cost_ns > watch->budget.balance_ns)
		return 0;
	budget_spend(&watch->budget, cost_ns);
	return WATCH_MAX_PAGES;
}

static bool is_watched(const struct watch *watch, uintptr_t page)
{
	for (size_t i = 0; i < watch->count; i++)
		if (watch->pages[i] == page)
			return true;
	return false;
}

/* Draw one page at random and keep it if it is hot, so that blocks with more hot pages get more. */
static void draw_page(struct watch *watch, const struct block *block, bool only_source)
{
	size_t index = random_below(&watch->random, BLOCK_PAGES);
	uintptr_t page = block->start + index * PAGE_BYTES;

	if ((block->flags[index] & (PAGE_RESIDENT | PAGE_SHARED)) == PAGE_RESIDENT &&
	    (only_source || block->temperature[index] >= TIER_TEMPERATURE_HOT) &&
	    !is_watched(watch, page))
		watch->pages[watch->count++] = page;
}

void watch_begin(struct watch *watch, const struct page_table *table, bool only_source,
		 struct app_hooks *hooks)
{
	size_t wanted = affordable_pages(watch, table), nr_blocks = table->blocks.count;

	watch->count = 0;
	memset(watch->armed, 0, sizeof(watch->armed));
	memset(watch->activity, 0, sizeof(watch->activity));
	for (size_t draws = 0; nr_blocks && watch->count < wanted && draws < 64 * wanted; draws++) {
		const struct block *block = table->blocks.items[watch->next_block++ % nr_blocks];

		/* Arming one page of a huge page would split it. */
		if (!block->huge && !block->rounds_unwatched)
			draw_page(watch, block, only_source);
	}
	for (size_t i = 0; i < nr_blocks; i++)
		table->blocks.items[i]->rounds_unwatched -=
			!!table->blocks.items[i]->rounds_unwatched;
	qsort(watch->pages, watch->count, sizeof(*watch->pages), compare_addresses);
	if (watch->count)
		writes_prepare(&watch->writes, watch->pages, watch->count, hooks);
}

void watch_arm(struct watch *watch)
{
	uintptr_t stale;

	while (faults_next(&watch->faults, &stale))
		continue;
	if (watch->count)
		writes_arm(&watch->writes, watch->pages, watch->armed, watch->count);
	watch->nr_samples += watch->count;
}

int64_t watch_poll_delay_ns(unsigned poll, int64_t interval_ns)
{
	static const int64_t delays_ms[WATCH_POLLS - 1] = { 2, 12, 70 };

	return poll < WATCH_POLLS - 1 ? MIN(delays_ms[poll] * NS_PER_MS, interval_ns) : interval_ns;
}

static void name_objects(struct watch *watch, unsigned sample)
{
	for (uintptr_t address; faults_next(&watch->faults, &address);) {
		uintptr_t page = round_down(address, PAGE_BYTES);
		const uintptr_t *found = bsearch(&page, watch->pages, watch->count,
						 sizeof(*watch->pages), compare_addresses);

		if (found)
			watch->activity[found - watch->pages].objects[sample] = address;
	}
}

void watch_poll(struct watch *watch, unsigned sample, unsigned poll)
{
	bool was_armed[WATCH_MAX_PAGES];

	if (!watch->count)
		return;
	memcpy(was_armed, watch->armed, sizeof(was_armed));
	writes_check(&watch->writes, watch->pages, watch->armed, watch->count);
	name_objects(watch, sample);
	for (size_t i = 0; i < watch->count; i++) {
		if (!was_armed[i] || watch->armed[i])
			continue;
		watch->activity[i].changes[sample] = WATCH_POLLS - poll;
		watch->nr_writes++;
		if (watch->writes.source == WRITES_USERFAULTFD)
			budget_spend(&watch->budget, watch->writes.fault_ns);
	}
}

/* Writes to anything but the reference count of an object of a known type stay unnamed. */
static void check_names(struct watch *watch, struct activity *activity,
			const struct inventory *inventory)
{
	size_t object_size = 0;

	for (size_t i = 0; i < HISTORY; i++) {
		size_t size = 0;

		if (activity->objects[i] && activity->changes[i])
			size = inventory_size_at(inventory, activity->objects[i]);
		if (!size)
			activity->objects[i] = 0;
		watch->nr_named += size != 0;
		object_size = MAX(object_size, size);
	}

	double utilisation = model_utilisation(activity, object_size);

	if (utilisation >= 0)
		watch->utilisations[watch->nr_utilisations++ % WATCH_UTILISATIONS] =
			(float)utilisation;
}

void watch_conclude(struct watch *watch, struct page_table *table,
		    const struct inventory *inventory, bool only_source)
{
	static const uint8_t quiet[HISTORY];

	for (size_t i = 0; i < watch->count; i++) {
		struct activity *activity = &watch->activity[i];
		struct block *block = pages_find(table, watch->pages[i]);
		size_t index = page_index(watch->pages[i]);

		if (!block)
			continue;
		if (memcmp(activity->changes, quiet, HISTORY) == 0) {
			block->rounds_unwatched = QUIET_ROUNDS;
			if (only_source)
				block_set_temperature(block, index, TIER_TEMPERATURE_UNKNOWN);
			continue;
		}
		check_names(watch, activity, inventory);

		int grade = MIN_GRADE + (int)(GRADE_PER_DOUBLING * model_predict(activity));

		block->grade = (uint8_t)((block->grade + MIN(grade, TIER_TEMPERATURE_MAX)) / 2);
		if (only_source)
			block_observe(block, index, true);
	}
}

void watch_end(struct watch *watch)
{
	for (size_t i = 0; i < watch->count; i++)
		if (watch->armed[i])
			writes_disarm(&watch->writes, watch->pages[i]);
	watch->count = 0;
}

static int compare_floats(const void *a, const void *b)
{
	return COMPARE(*(const float *)a, *(const float *)b);
}

double watch_utilisation(const struct watch *watch)
{
	size_t count = MIN(watch->nr_utilisations, WATCH_UTILISATIONS);
	float sorted[WATCH_UTILISATIONS];

	if (count < MIN_UTILISATIONS)
		return 0;
	memcpy(sorted, watch->utilisations, sizeof(sorted));
	qsort(sorted, count, sizeof(*sorted), compare_floats);
	return sorted[count / 2];
}
