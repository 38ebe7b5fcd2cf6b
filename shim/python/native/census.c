#include "census.h"

/* Above this share of hot pages, examining the rest of the heap would cost much and gain little. */
#define MOSTLY_HOT 0.85
/* The most that may be at stake before we know how much of the heap is hot. */
#define FIRST_SAMPLE_NS (150 * NS_PER_MS)
#define CLEARING_BYTES (8 * BLOCK_BYTES)
#define CEASED_NS (30 * NS_PER_SECOND)
#define SPOIL_MEMORY_NS (300 * NS_PER_SECOND)

enum {
	SURPRISING_PAGES = 4,
	/* What frequent collections touch is not hot, but is not idle enough for swap either. */
	COLLECTED_TEMPERATURE = 10,
	/* Cleared in every round, to notice when the hot set has been left. */
	SCOUT_PAGES = 512,
	FEW_PAGES = 64,
	/* Between routine clearings of all bits. Fewer sees sooner that shared pages have cooled.
	 */
	CLEAR_ALL_ROUNDS = 8,
	MAX_PATIENCE = 7,
	PATIENCE_HALVES_AFTER = 64, /* windows */
};

enum need {
	NEED_FIRST_LOOK,
	NEED_SURPRISING,
	NEED_SPOILT,
	NEED_ROUTINE
};

struct candidate {
	struct block *block;
	enum need need;
	uint64_t order;
	size_t nr_expected;
};

static int compare_candidates(const void *left, const void *right)
{
	const struct candidate *a = left, *b = right;

	return a->need != b->need ? COMPARE(a->need, b->need) : COMPARE(a->order, b->order);
}

static size_t expected_touches(const struct block *block)
{
	if (block->huge)
		return 1;
	if (block->tracked)
		return block_count(block, PAGE_ACCESSED | PAGE_SHARED, PAGE_ACCESSED);
	if (block->observed)
		return block_count_hot(block);
	return block_count(block, PAGE_RESIDENT, PAGE_RESIDENT);
}

static enum need need_of(const struct block *block)
{
	if (!block->tracked)
		return block->observed ? NEED_SPOILT : NEED_FIRST_LOOK;
	return block->surprising ? NEED_SURPRISING : NEED_ROUTINE;
}

static struct candidate candidate_for(struct block *block)
{
	/* The longest uncleared first, and otherwise evenly over the address space. */
	uint64_t order = (uint64_t)block->cleared_in_round << 32 | (uint32_t)scramble(block->start);

	return (struct candidate){ block, need_of(block), order, expected_touches(block) };
}

static bool is_mostly_hot(const struct page_table *table)
{
	uint64_t hot = 0, observed = 0;

	for (size_t i = 0; i < table->blocks.count; i++) {
		const struct block *block = table->blocks.items[i];

		if (block->observed) {
			hot += block_count_hot(block);
			observed += block_count(block, PAGE_POPULATED, PAGE_POPULATED);
		}
	}
	return observed && (double)hot >= MOSTLY_HOT * (double)observed;
}

/*
 * Debt is worth it for a first look at memory, even a few times over. For another look it is only
 * once collections have ceased for a while, since each one pays for every cleared page.
 */
static bool may_borrow(const struct census *census, const struct page_table *table, enum need need)
{
	size_t nr_recent = 0;
	int64_t now_ns = monotonic_ns();

	while (nr_recent < ARRAY_SIZE(census->spoilt_at_ns) && census->spoilt_at_ns[nr_recent] &&
	       now_ns - census->spoilt_at_ns[nr_recent] < SPOIL_MEMORY_NS)
		nr_recent++;
	if (nr_recent == ARRAY_SIZE(census->spoilt_at_ns) || is_mostly_hot(table))
		return false;
	if (need == NEED_FIRST_LOOK)
		return true;
	return census->budget.balance_ns > -3 * census->budget.limit_ns &&
	       now_ns - census->spoilt_at_ns[0] > (int64_t)(nr_recent * nr_recent) * CEASED_NS;
}

bool census_is_urgent(const struct census *census, const struct page_table *table)
{
	size_t nr_unobserved = 0;

	for (size_t i = 0; i < table->blocks.count; i++)
		nr_unobserved += !table->blocks.items[i]->observed;
	return nr_unobserved > table->blocks.count / 8 &&
	       may_borrow(census, table, NEED_FIRST_LOOK);
}

/* Where the program has changed its mappings, the bits may be left set. */
static void clear_span(struct page_table *table, struct span span)
{
	if (span.start == span.end || accessed_clear(span) == 0)
		return;
	for (uintptr_t at = round_down(span.start, BLOCK_BYTES); at < span.end; at += BLOCK_BYTES)
		pages_find(table, at)->tracked = false;
}

/*
 * Each call interrupts the program to flush its TLB, so neighbours are cleared together. Calls
 * end between blocks, as advice for part of a huge page would split it.
 */
static void clear_chosen(const struct census *census, struct page_table *table)
{
	struct span span = { 0 };

	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];

		if (block->cleared_in_round != census->round)
			continue;
		block->tracked = true;
		block->surprising = false;
		for (size_t page = 0; page < BLOCK_PAGES; page++) {
			uintptr_t address = block->start + page * PAGE_BYTES;

			if (!(block->flags[page] & PAGE_MAPPED))
				continue;
			if (!(block->flags[page] & PAGE_SHARED))
				block->flags[page] &= ~(PAGE_ACCESSED | PAGE_COUNTED);
			if (address != span.end || address % CLEARING_BYTES == 0) {
				clear_span(table, span);
				span.start = address;
			}
			span.end = address + PAGE_BYTES;
		}
	}
	clear_span(table, span);
}

/* What the clearings of one round may cost together, by the time that it comes to each need. */
static void set_allowances(const struct census *census, const struct page_table *table,
			   int64_t allowance_ns[])
{
	const struct budget *budget = &census->budget;
	/* Half the budget is kept for the day that the hot set moves. */
	int64_t spare_ns = MIN(budget->balance_ns - budget->limit_ns / 2, budget->limit_ns / 16);

	allowance_ns[NEED_SURPRISING] = budget->balance_ns;
	allowance_ns[NEED_ROUTINE] = census->hot_set_moves ? budget->balance_ns : spare_ns;
	allowance_ns[NEED_SPOILT] = may_borrow(census, table, NEED_SPOILT) ? INT64_MAX : spare_ns;
	if (!may_borrow(census, table, NEED_FIRST_LOOK))
		allowance_ns[NEED_FIRST_LOOK] = MIN(budget->balance_ns, budget->limit_ns / 16);
	else
		allowance_ns[NEED_FIRST_LOOK] =
			census->return_rate < 0 ? FIRST_SAMPLE_NS : INT64_MAX;
}

static bool has_shared_pages(const struct block *block)
{
	return block_count(block, PAGE_SHARED, PAGE_SHARED);
}

/* What clearing every bit would come to. */
struct whole_heap {
	uint64_t nr_expected, nr_shared, nr_shared_in_use, nr_shared_untracked;
	enum need need;
};

static struct whole_heap weigh_whole_heap(const struct page_table *table)
{
	struct whole_heap heap = { .need = NEED_ROUTINE };

	for (size_t i = 0; i < table->blocks.count; i++) {
		const struct block *block = table->blocks.items[i];
		size_t nr_shared = block_count(block, PAGE_SHARED, PAGE_SHARED);
		size_t nr_in_use = block_count(block, PAGE_SHARED | PAGE_ACCESSED,
					       PAGE_SHARED | PAGE_ACCESSED);

		heap.nr_expected += expected_touches(block) + (block->tracked ? nr_in_use : 0);
		heap.nr_shared += nr_shared;
		heap.nr_shared_in_use += block->tracked ? nr_in_use : 0;
		heap.nr_shared_untracked += block->tracked ? 0 : nr_shared;
		if (nr_shared && !block->tracked)
			heap.need = MIN(heap.need, need_of(block));
	}
	return heap;
}

static bool should_clear_all(const struct census *census, const struct page_table *table,
			     const struct whole_heap *heap)
{
	const struct budget *budget = &census->budget;
	int64_t price_ns = (int64_t)heap->nr_expected * census->touch_ns;

	if (heap->nr_shared_untracked)
		return price_ns <= budget->balance_ns || may_borrow(census, table, heap->need);
	if (heap->nr_shared_in_use < FEW_PAGES)
		return false;
	if (census->hot_set_moves)
		return price_ns <= budget->balance_ns;
	return census->round - census->all_cleared_in_round >= CLEAR_ALL_ROUNDS &&
	       MIN(price_ns, budget->limit_ns / 4) <= budget->balance_ns - budget->limit_ns / 2;
}

/* True if it has. */
static bool clear_all_if_due(struct census *census, struct page_table *table)
{
	struct whole_heap heap = weigh_whole_heap(table);

	census->shared_bits_last = heap.nr_shared && !accessed_may_clear_all();
	if (census->shared_bits_last || !should_clear_all(census, table, &heap) ||
	    accessed_clear_all())
		return false;
	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];

		block->cleared_in_round = census->round;
		block->tracked = true;
		block->surprising = false;
		for (size_t page = 0; page < BLOCK_PAGES; page++)
			block->flags[page] &= ~(PAGE_ACCESSED | PAGE_COUNTED);
	}
	census->all_cleared_in_round = census->round;
	census->nr_expected = heap.nr_expected;
	return true;
}

void census_clear(struct census *census, struct page_table *table)
{
	autofree struct candidate *candidates =
		calloc(table->blocks.count + 1, sizeof(*candidates));
	double rate = census->return_rate < 0 ? 1 : MAX(census->return_rate, 0.25);
	int64_t allowance_ns[NEED_ROUTINE + 1], cost_ns = 0;
	size_t nr_scouted = census->budget.balance_ns > -census->budget.limit_ns ? 0 : SCOUT_PAGES;

	census->round++;
	census->nr_expected = 0;
	if (!candidates || clear_all_if_due(census, table))
		return;
	for (size_t i = 0; i < table->blocks.count; i++)
		candidates[i] = candidate_for(table->blocks.items[i]);
	qsort(candidates, table->blocks.count, sizeof(*candidates), compare_candidates);
	set_allowances(census, table, allowance_ns);

	for (size_t i = 0; i < table->blocks.count; i++) {
		const struct candidate *next = &candidates[i];
		int64_t price_ns = (int64_t)(rate * (double)(next->nr_expected * census->touch_ns));
		bool scouts = next->need == NEED_ROUTINE && nr_scouted < SCOUT_PAGES;

		if (next->block->tracked && next->nr_expected == 0)
			continue;
		if (!next->block->tracked && !census->shared_bits_last &&
		    has_shared_pages(next->block))
			continue;
		if (next->need == NEED_ROUTINE && next->block->windows_unjudged)
			continue;
		if (cost_ns + price_ns > allowance_ns[next->need] && !scouts)
			continue;
		next->block->cleared_in_round = census->round;
		cost_ns += price_ns;
		nr_scouted += scouts ? next->nr_expected : 0;
		census->nr_expected += next->nr_expected;
	}
	clear_chosen(census, table);
}

struct tally {
	uint64_t touched, woken, late;
};

/* A touch counts at once, but the lack of one only after `patience` more windows. */
static struct tally count_block(const struct census *census, struct block *block, unsigned patience,
				bool amid_collections)
{
	struct tally tally = { 0 };
	bool judges = !block->observed || block->windows_unjudged >= patience;

	block->windows_unjudged = judges ? 0 : block->windows_unjudged + 1;
	for (size_t i = 0; i < BLOCK_PAGES; i++) {
		unsigned flags = block->flags[i];
		bool touched = flags & PAGE_ACCESSED;

		if (flags & PAGE_SHARED && touched && census->shared_bits_last) {
			block->flags[i] &= ~PAGE_OBSERVED;
			block_set_temperature(block, i, TIER_TEMPERATURE_UNKNOWN);
		} else if ((flags & PAGE_MAPPED) && !(flags & PAGE_COUNTED) &&
			   (touched || judges)) {
			tally.late += touched && block_is_cooling(block, i);
			tally.woken += block_observe(block, i, touched);
			if (amid_collections && block->temperature[i] < COLLECTED_TEMPERATURE)
				block_set_temperature(block, i, COLLECTED_TEMPERATURE);
			tally.touched += touched;
			block->flags[i] |= touched ? PAGE_COUNTED : 0;
		}
	}
	block->observed = true;
	return tally;
}

/* Blocks that wait for their first window are taken to be like the others, if those are hot. */
static void presume(struct page_table *table)
{
	int temperature = is_mostly_hot(table) ? TIER_TEMPERATURE_HOT : TIER_TEMPERATURE_UNKNOWN;

	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];

		for (size_t page = 0; !block->observed && page < BLOCK_PAGES; page++)
			if (block->flags[page] & PAGE_RESIDENT)
				block_set_temperature(block, page, temperature);
	}
}

/* Pages that come back while they cool belong to a loop that takes longer than we wait. */
static void adapt_patience(struct census *census, uint64_t late, uint64_t hot)
{
	if (late > MAX(hot / 16, FEW_PAGES)) {
		census->patience = MIN(2 * census->patience + 1, MAX_PATIENCE);
		census->punctual_windows = 0;
	} else if (++census->punctual_windows % PATIENCE_HALVES_AFTER == 0) {
		census->patience /= 2;
	}
}

void census_count(struct census *census, struct page_table *table, bool amid_collections,
		  unsigned windows_owed)
{
	unsigned patience = MAX(census->patience, windows_owed);
	uint64_t returned = 0, woken = 0, late = 0, hot = 0;
	bool first_look = false;

	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];
		bool just_cleared = block->cleared_in_round == census->round;

		if (!block->tracked || block->unsure)
			continue;
		first_look |= just_cleared && !block->observed;

		struct tally tally = count_block(census, block, patience, amid_collections);
		uint64_t touches = block->huge ? MIN(tally.touched, 1) : tally.touched;

		if (block->cleared_in_round)
			budget_spend(&census->budget, (int64_t)touches * census->touch_ns);
		returned += just_cleared ? touches : 0;
		woken += tally.woken;
		late += tally.late;
		hot += block_count_hot(block);
		block->surprising |= tally.woken >= SURPRISING_PAGES;
	}
	if (census->nr_expected)
		census->return_rate = MIN((double)returned / (double)census->nr_expected, 1);
	adapt_patience(census, late, hot);
	census->hot_set_moves =
		woken > hot / 4 || (census->nr_expected && !first_look && !windows_owed &&
				    !census->patience && census->return_rate < 0.5);
	presume(table);
}

void census_spoil(struct census *census, struct page_table *table)
{
	int64_t cost_ns = 0;

	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];
		size_t nr_clear = block_count(block, PAGE_RESIDENT | PAGE_ACCESSED, PAGE_RESIDENT);

		if (block->tracked && !block->huge)
			cost_ns += (int64_t)nr_clear * census->touch_ns;
		block->tracked = false;
	}
	budget_spend(&census->budget, cost_ns);
	if (cost_ns > census->budget.limit_ns / 8) {
		memmove(census->spoilt_at_ns + 1, census->spoilt_at_ns,
			sizeof(census->spoilt_at_ns) - sizeof(*census->spoilt_at_ns));
		census->spoilt_at_ns[0] = monotonic_ns();
	}
}

void census_withdraw_unchecked(struct page_table *table)
{
	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];

		for (size_t page = 0; !block->tracked && page < BLOCK_PAGES; page++)
			if (block->temperature[page] < TIER_TEMPERATURE_HOT)
				block_set_temperature(block, page, TIER_TEMPERATURE_UNKNOWN);
	}
}
