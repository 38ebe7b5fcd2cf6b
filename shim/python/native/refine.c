#include "refine.h"

#include "host.h"

enum {
	/* Parts into which a range is divided. More needs fewer passes, and more counts in each. */
	FAN_OUT = 8,
	/*
	 * Every pass walks the whole heap, at the cost of counting this many single pages for each
	 * block. When fewer pages than that are still open, the next pass counts them singly.
	 */
	WALK_COST = 10,
	/* Room to leave below vm.max_map_count, so that our splits never make an mmap() fail. */
	SPARE_MAPPINGS = 1024,
};

struct range {
	struct span span; /* within one block */
	const struct mapping *mapping;
};

typedef ARRAY(struct range) range_array;

struct refinement {
	struct accessed_pass pass;
	struct page_table *table;
	range_array open;
	size_t nr_open_pages;
};

static size_t pages_in(struct span span)
{
	return (span.end - span.start) / PAGE_BYTES;
}

static size_t count_known(const struct block *block, struct span span)
{
	const uint8_t *flags = block->flags + page_index(span.start);
	size_t count = 0;

	for (size_t i = 0; i < pages_in(span); i++)
		count += (flags[i] & PAGE_ACCESSED) != 0;
	return count;
}

/* For a range in which either no resident page or every one was referenced. */
static void set_uniform_bits(struct block *block, struct span span,
			     const struct smaps_record *record)
{
	uint8_t *flags = block->flags + page_index(span.start);
	bool every_page = record->referenced == pages_in(span);

	for (size_t i = 0; i < pages_in(span); i++) {
		if (every_page || (record->referenced && (flags[i] & PAGE_RESIDENT)))
			flags[i] |= PAGE_ACCESSED;
		else
			flags[i] &= ~(PAGE_ACCESSED | PAGE_COUNTED);
	}
}

static void queue_for_division(struct refinement *refinement, struct block *block,
			       struct range range)
{
	if (array_push(&refinement->open, range))
		refinement->nr_open_pages += pages_in(range.span);
	else
		block->incomplete = true;
}

static void take_count(struct refinement *refinement, struct range range,
		       const struct smaps_record *record)
{
	struct span span = range.span;
	struct block *block = pages_find(refinement->table, span.start);

	if (!record) {
		block->incomplete = true;
		return;
	}
	if (pages_in(span) == BLOCK_PAGES) {
		bool was_split = block->huge && !record->huge;

		block->huge = record->huge > 0;
		/* Each small page has inherited the one bit, which says nothing about it. */
		if (was_split && record->referenced && !block_is_partly_hot(block)) {
			block_start_afresh(block);
			return;
		}
	}
	if (record->referenced == 0 || record->referenced == record->resident)
		set_uniform_bits(block, span, record);
	else if (record->referenced != count_known(block, span))
		queue_for_division(refinement, block, range);
}

static void counted(struct accessed_pass *pass, struct span span, const struct smaps_record *record)
{
	take_count(container_of(pass, struct refinement, pass),
		   (struct range){ span, pass->mapping }, record);
}

/* The survey has already counted the whole mapping, which often spares counting its blocks. */
static bool is_unchanged(const struct page_table *table, const struct smaps_record *mapping)
{
	size_t known = 0;

	for (struct span part = { .end = mapping->span.start }; part.end < mapping->span.end;) {
		part = span_in_block(mapping->span, part.end);
		const struct block *block = pages_find(table, part.start);

		if (block && (!block->tracked || (block->huge != (mapping->huge > 0))))
			return false;
		known += block ? count_known(block, part) : 0;
	}
	return known == mapping->referenced;
}

static void count_blocks(struct refinement *refinement, const struct mapping *mapping)
{
	struct span whole = mapping->record.span;

	if (is_unchanged(refinement->table, &mapping->record))
		return;
	for (struct span part = { .end = whole.start }; part.end < whole.end;) {
		part = span_in_block(whole, part.end);
		const struct block *block = pages_find(refinement->table, part.start);

		if (block && block->tracked)
			accessed_pass_count(&refinement->pass, mapping, part);
	}
}

static void count_parts(struct refinement *refinement, struct range range, size_t part_pages)
{
	uintptr_t step = part_pages * PAGE_BYTES;

	for (struct span part = { .end = range.span.start }; part.end < range.span.end;) {
		part = (struct span){ part.end,
				      MIN(range.span.end, round_down(part.end, step) + step) };
		accessed_pass_count(&refinement->pass, range.mapping, part);
	}
}

int refine_accessed_bits(struct page_table *table, struct app_hooks *hooks)
{
	struct refinement refinement = { .pass = { .hooks = hooks, .counted = counted },
					 .table = table };
	uint64_t max_mappings = host_max_mappings();

	if (max_mappings && (uint64_t)table->nr_all_mappings + SPARE_MAPPINGS > max_mappings)
		return -ENOSPC;
	for (size_t i = 0; i < table->blocks.count; i++)
		table->blocks.items[i]->incomplete = false;

	accessed_pass_begin(&refinement.pass);
	for (size_t i = 0; i < table->mappings.count; i++)
		count_blocks(&refinement, &table->mappings.items[i]);

	int error = accessed_pass_finish(&refinement.pass);

	for (size_t part_pages = BLOCK_PAGES; !error && part_pages > 1 && refinement.open.count;) {
		range_array pending = refinement.open;
		bool few = refinement.nr_open_pages <= WALK_COST * table->blocks.count;

		part_pages = few ? 1 : part_pages / FAN_OUT;
		refinement.open = (range_array){ 0 };
		refinement.nr_open_pages = 0;
		accessed_pass_begin(&refinement.pass);
		for (size_t i = 0; i < pending.count; i++)
			count_parts(&refinement, pending.items[i], part_pages);
		error = accessed_pass_finish(&refinement.pass);
		free(pending.items);
	}
	for (size_t i = 0; i < refinement.open.count; i++)
		pages_find(table, refinement.open.items[i].span.start)->incomplete = true;
	free(refinement.open.items);
	return error;
}
