#include "aging.h"

/*
 * Above this share of hot pages, the rest of the heap is assumed hot and is examined only as income
 * allows. Higher finds small cold parts sooner, at the cost of a first touch of every hot page.
 */
#define MOSTLY_HOT 0.85
/*
 * The most that the first clearing may cost the program, if every page turns out to be hot. More
 * covers a large heap in fewer windows.
 */
#define FIRST_SAMPLE_NS (150 * NS_PER_MS)
/* Cleared by one call. Larger means fewer TLB flushes, and holds the kernel's mmap lock longer. */
#define CLEARING_BYTES (8 * BLOCK_BYTES)
/*
 * After n expensive invalidations within INVALIDATION_MEMORY_NS, no debt is taken on for n * n
 * times this long. Shorter recovers sooner from a collection, and wastes more if another follows.
 */
#define INVALIDATION_BACKOFF_NS (30 * NS_PER_SECOND)
#define INVALIDATION_MEMORY_NS (300 * NS_PER_SECOND)

enum {
	/*
	 * A block with this many woken pages is cleared ahead of others. Fewer chases stray
	 * touches.
	 */
	MIN_WOKEN_PAGES = 4,
	/* The floor in a window that collections cut short: cold, but not idle enough for swap. */
	COLLECTED_TEMPERATURE = 10,
	/*
	 * This many hot pages are cleared in every round unless the debt is deep, to notice that
	 * the program has left its hot set. More notices it more surely, at a first touch each.
	 */
	CANARY_PAGES = 512,
	/* Fewer pages than this are treated as noise. */
	FEW_PAGES = 64,
	/*
	 * Rounds between routine clearings of all bits. Fewer sees sooner that shared pages have
	 * cooled, and makes the program touch its whole hot set anew more often.
	 */
	CLEAR_ALL_ROUNDS = 8,
	/* More keeps the pages of slower loops hot, and is slower to see that pages have cooled. */
	MAX_GRACE_WINDOWS = 7,
	/* The grace halves after this many windows in which few pages came back late. */
	GRACE_HALF_LIFE_WINDOWS = 64,
};

/* Why a block should be cleared, the most urgent reason first. */
enum need {
	NEED_FIRST_LOOK,
	NEED_WOKEN,
	NEED_INVALIDATED,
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

	if (a->need != b->need)
		return COMPARE(a->need, b->need);
	return COMPARE(a->order, b->order);
}

/* How many first touches clearing this block would cause, by the best evidence at hand. */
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
		return block->observed ? NEED_INVALIDATED : NEED_FIRST_LOOK;
	return block->has_woken ? NEED_WOKEN : NEED_ROUTINE;
}

static struct candidate candidate_for(struct block *block)
{
	/* The longest uncleared first, and otherwise evenly over the address space. */
	uint64_t order = (uint64_t)block->cleared_in_round << 32 | (uint32_t)hash64(block->start);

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
 * May this need overdraw the program's budget? The first scan of memory may. A repeated scan may
 * only once full collections have stopped for a while, since each of them pays for a first touch of
 * every cleared page.
 */
static bool may_borrow(const struct aging *aging, const struct page_table *table, enum need need)
{
	size_t nr_recent = 0;
	int64_t now_ns = monotonic_ns();

	while (nr_recent < ARRAY_SIZE(aging->invalidated_at_ns) &&
	       aging->invalidated_at_ns[nr_recent] &&
	       now_ns - aging->invalidated_at_ns[nr_recent] < INVALIDATION_MEMORY_NS)
		nr_recent++;
	if (nr_recent == ARRAY_SIZE(aging->invalidated_at_ns) || is_mostly_hot(table))
		return false;
	if (need == NEED_FIRST_LOOK)
		return true;
	return aging->budget.balance_ns > -3 * aging->budget.limit_ns &&
	       now_ns - aging->invalidated_at_ns[0] >
		       (int64_t)(nr_recent * nr_recent) * INVALIDATION_BACKOFF_NS;
}

bool aging_is_urgent(const struct aging *aging, const struct page_table *table)
{
	size_t nr_unobserved = 0;

	for (size_t i = 0; i < table->blocks.count; i++)
		nr_unobserved += !table->blocks.items[i]->observed;
	return nr_unobserved > table->blocks.count / 8 && may_borrow(aging, table, NEED_FIRST_LOOK);
}

/* The call fails if the program has changed its mappings, and the bits may then still be set. */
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
static void clear_chosen(const struct aging *aging, struct page_table *table)
{
	struct span span = { 0 };

	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];

		if (block->cleared_in_round != aging->round)
			continue;
		block->tracked = true;
		block->has_woken = false;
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

/* For each need, the total cost up to which one round may clear blocks that have that need. */
static void set_allowances(const struct aging *aging, const struct page_table *table,
			   int64_t allowance_ns[])
{
	const struct budget *budget = &aging->budget;
	/* Half of the budget is kept in reserve for when the hot set moves. */
	int64_t spare_ns = MIN(budget->balance_ns - budget->limit_ns / 2, budget->limit_ns / 16);

	allowance_ns[NEED_WOKEN] = budget->balance_ns;
	allowance_ns[NEED_ROUTINE] = aging->hot_set_moves ? budget->balance_ns : spare_ns;
	allowance_ns[NEED_INVALIDATED] =
		may_borrow(aging, table, NEED_INVALIDATED) ? INT64_MAX : spare_ns;
	if (!may_borrow(aging, table, NEED_FIRST_LOOK))
		allowance_ns[NEED_FIRST_LOOK] = MIN(budget->balance_ns, budget->limit_ns / 16);
	else if (aging->return_rate < 0)
		allowance_ns[NEED_FIRST_LOOK] = FIRST_SAMPLE_NS;
	else
		allowance_ns[NEED_FIRST_LOOK] = INT64_MAX;
}

static bool has_shared_pages(const struct block *block)
{
	return block_count(block, PAGE_SHARED, PAGE_SHARED);
}

/* What clearing every bit of the heap would cost, and how much the shared pages need it. */
struct whole_heap {
	uint64_t nr_expected, nr_shared, nr_shared_in_use, nr_shared_untracked;
	enum need need;
};

static struct whole_heap estimate_whole_heap(const struct page_table *table)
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

static bool should_clear_all(const struct aging *aging, const struct page_table *table,
			     const struct whole_heap *heap)
{
	const struct budget *budget = &aging->budget;
	int64_t price_ns = (int64_t)heap->nr_expected * aging->touch_ns;

	if (heap->nr_shared_untracked)
		return price_ns <= budget->balance_ns || may_borrow(aging, table, heap->need);
	if (heap->nr_shared_in_use < FEW_PAGES)
		return false;
	if (aging->hot_set_moves)
		return price_ns <= budget->balance_ns;
	return aging->round - aging->all_cleared_in_round >= CLEAR_ALL_ROUNDS &&
	       MIN(price_ns, budget->limit_ns / 4) <= budget->balance_ns - budget->limit_ns / 2;
}

/* Returns true if it has cleared the whole heap. */
static bool clear_all_if_due(struct aging *aging, struct page_table *table)
{
	struct whole_heap heap = estimate_whole_heap(table);

	aging->cannot_clear_shared = heap.nr_shared && !accessed_may_clear_all();
	if (aging->cannot_clear_shared || !should_clear_all(aging, table, &heap))
		return false;
	if (accessed_clear_all())
		return false;
	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];

		block->cleared_in_round = aging->round;
		block->tracked = true;
		block->has_woken = false;
		for (size_t page = 0; page < BLOCK_PAGES; page++)
			block->flags[page] &= ~(PAGE_ACCESSED | PAGE_COUNTED);
	}
	aging->all_cleared_in_round = aging->round;
	aging->nr_expected = heap.nr_expected;
	return true;
}

void aging_clear(struct aging *aging, struct page_table *table)
{
	autofree struct candidate *candidates =
		calloc(table->blocks.count + 1, sizeof(*candidates));
	double rate = aging->return_rate < 0 ? 1 : MAX(aging->return_rate, 0.25);
	int64_t allowance_ns[NEED_ROUTINE + 1], cost_ns = 0;
	size_t nr_canaries = aging->budget.balance_ns > -aging->budget.limit_ns ? 0 : CANARY_PAGES;

	aging->round++;
	aging->nr_expected = 0;
	if (!candidates || clear_all_if_due(aging, table))
		return;
	for (size_t i = 0; i < table->blocks.count; i++)
		candidates[i] = candidate_for(table->blocks.items[i]);
	qsort(candidates, table->blocks.count, sizeof(*candidates), compare_candidates);
	set_allowances(aging, table, allowance_ns);

	for (size_t i = 0; i < table->blocks.count; i++) {
		const struct candidate *next = &candidates[i];
		int64_t price_ns = (int64_t)(rate * (double)(next->nr_expected * aging->touch_ns));
		bool is_canary = next->need == NEED_ROUTINE && nr_canaries < CANARY_PAGES;

		/* All its bits are still clear. */
		if (next->block->tracked && next->nr_expected == 0)
			continue;
		/* It must wait for a clearing of the whole heap. */
		if (!next->block->tracked && !aging->cannot_clear_shared &&
		    has_shared_pages(next->block))
			continue;
		if (next->need == NEED_ROUTINE && next->block->windows_in_grace)
			continue;
		if (cost_ns + price_ns > allowance_ns[next->need] && !is_canary)
			continue;
		next->block->cleared_in_round = aging->round;
		cost_ns += price_ns;
		nr_canaries += is_canary ? next->nr_expected : 0;
		aging->nr_expected += next->nr_expected;
	}
	clear_chosen(aging, table);
}

/* Pages that were touched; of those, the ones that had been idle, and that were still cooling. */
struct tally {
	uint64_t touched, woken, late;
};

/*
 * When khugepaged joins a partly hot block into a huge page, all its pages seem touched, and still
 * do after a split. So what was known of each page stands while the block is huge, and otherwise
 * until a second clearing confirms the change. Returns true if this reading is to be ignored.
 */
static bool discount_inherited_bits(struct block *block)
{
	bool is_suspect = block_is_partly_hot(block) &&
			  block_count(block, PAGE_ACCESSED, PAGE_ACCESSED) == BLOCK_PAGES;

	if (is_suspect && block->huge)
		return true;
	block->is_rechecked = is_suspect && !block->is_rechecked;
	block->tracked = !block->is_rechecked;
	return block->is_rechecked;
}

/* A touch counts at once, but the lack of one only after `grace_windows` more windows. */
static struct tally count_block(const struct aging *aging, struct block *block,
				unsigned grace_windows, bool amid_collections)
{
	struct tally tally = { 0 };
	bool grace_is_over = !block->observed || block->windows_in_grace >= grace_windows;

	block->windows_in_grace = grace_is_over ? 0 : block->windows_in_grace + 1;
	for (size_t i = 0; i < BLOCK_PAGES; i++) {
		unsigned flags = block->flags[i];
		bool touched = flags & PAGE_ACCESSED;

		if (flags & PAGE_SHARED && touched && aging->cannot_clear_shared) {
			block->flags[i] &= ~PAGE_OBSERVED;
			block_set_temperature(block, i, TIER_TEMPERATURE_UNKNOWN);
		} else if ((flags & PAGE_MAPPED) && !(flags & PAGE_COUNTED) &&
			   (touched || grace_is_over)) {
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

/* If the observed blocks are mostly hot, those not yet observed are reported as hot too. */
static void extrapolate_to_unobserved(struct page_table *table)
{
	int temperature = is_mostly_hot(table) ? TIER_TEMPERATURE_HOT : TIER_TEMPERATURE_UNKNOWN;

	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];

		for (size_t page = 0; !block->observed && page < BLOCK_PAGES; page++)
			if (block->flags[page] & PAGE_RESIDENT)
				block_set_temperature(block, page, temperature);
	}
}

/* Pages that come back while they cool belong to a loop that is longer than the grace. */
static void adapt_grace(struct aging *aging, uint64_t late, uint64_t hot)
{
	if (late > MAX(hot / 16, FEW_PAGES)) {
		aging->grace_windows = MIN(2 * aging->grace_windows + 1, MAX_GRACE_WINDOWS);
		aging->windows_without_late = 0;
	} else if (++aging->windows_without_late % GRACE_HALF_LIFE_WINDOWS == 0) {
		aging->grace_windows /= 2;
	}
}

void aging_update(struct aging *aging, struct page_table *table, bool amid_collections,
		  unsigned missing_windows)
{
	unsigned grace_windows = MAX(aging->grace_windows, missing_windows);
	uint64_t returned = 0, woken = 0, late = 0, hot = 0;
	bool first_look = false;

	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];
		bool just_cleared = block->cleared_in_round == aging->round;

		if (!block->tracked || block->incomplete)
			continue;
		if (discount_inherited_bits(block)) {
			hot += block_count_hot(block);
			returned += just_cleared && block->huge;
			continue;
		}
		first_look |= just_cleared && !block->observed;

		struct tally tally = count_block(aging, block, grace_windows, amid_collections);
		uint64_t touches = block->huge ? MIN(tally.touched, 1) : tally.touched;

		if (block->cleared_in_round)
			budget_spend(&aging->budget, (int64_t)touches * aging->touch_ns);
		returned += just_cleared ? touches : 0;
		woken += tally.woken;
		late += tally.late;
		hot += block_count_hot(block);
		block->has_woken |= tally.woken >= MIN_WOKEN_PAGES;
	}
	if (aging->nr_expected)
		aging->return_rate = MIN((double)returned / (double)aging->nr_expected, 1);
	adapt_grace(aging, late, hot);

	/* Few returns mean nothing on a first scan, or while a slow loop may yet bring the rest. */
	bool expected_returns =
		aging->nr_expected && !first_look && !missing_windows && !aging->grace_windows;
	bool old_pages_left = expected_returns && aging->return_rate < 0.5;
	bool new_pages_woke = woken > hot / 4;

	aging->hot_set_moves = old_pages_left || new_pages_woke;
	extrapolate_to_unobserved(table);
}

void aging_invalidate(struct aging *aging, struct page_table *table)
{
	int64_t cost_ns = 0;

	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];
		size_t nr_clear = block_count(block, PAGE_RESIDENT | PAGE_ACCESSED, PAGE_RESIDENT);

		if (block->tracked && !block->huge)
			cost_ns += (int64_t)nr_clear * aging->touch_ns;
		block->tracked = false;
	}
	budget_spend(&aging->budget, cost_ns);
	if (cost_ns > aging->budget.limit_ns / 8) {
		memmove(aging->invalidated_at_ns + 1, aging->invalidated_at_ns,
			sizeof(aging->invalidated_at_ns) - sizeof(*aging->invalidated_at_ns));
		aging->invalidated_at_ns[0] = monotonic_ns();
	}
}

void aging_withdraw_unchecked(struct page_table *table)
{
	for (size_t i = 0; i < table->blocks.count; i++) {
		struct block *block = table->blocks.items[i];

		for (size_t page = 0; !block->tracked && page < BLOCK_PAGES; page++)
			if (block->temperature[page] < TIER_TEMPERATURE_HOT)
				block_set_temperature(block, page, TIER_TEMPERATURE_UNKNOWN);
	}
}
