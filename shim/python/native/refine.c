#include "refine.h"

#include "host.h"

enum {
	FAN_OUT = 8,
	/* Each pass walks the whole heap, where a block costs as much as this many single pages. */
	WALK_COST = 10,
	SPARE_MAPPINGS = 1024,
};

struct question {
	struct span span; /* within one block */
	const struct mapping *mapping;
};

typedef ARRAY(struct question) question_array;

struct refinement {
	struct accessed_pass pass;
	struct page_table *table;
	question_array open;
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

static void settle(struct block *block, struct span span, const struct smaps_record *record)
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

static void ask(struct refinement *refinement, struct block *block, struct question question)
{
	if (array_push(&refinement->open, question))
		refinement->nr_open_pages += pages_in(question.span);
	else
		block->unsure = true;
}

static void take_count(struct refinement *refinement, struct question question,
		       const struct smaps_record *record)
{
	struct span span = question.span;
	struct block *block = pages_find(refinement->table, span.start);

	if (!record) {
		block->unsure = true;
		return;
	}
	if (pages_in(span) == BLOCK_PAGES)
		block->huge = record->huge > 0;
	if (record->referenced == 0 || record->referenced == record->resident)
		settle(block, span, record);
	else if (record->referenced != count_known(block, span))
		ask(refinement, block, question);
}

static void counted(struct accessed_pass *pass, struct span span, const struct smaps_record *record)
{
	take_count(container_of(pass, struct refinement, pass),
		   (struct question){ span, pass->mapping }, record);
}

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

static void count_parts(struct refinement *refinement, struct question question, size_t part_pages)
{
	uintptr_t step = part_pages * PAGE_BYTES;

	for (struct span part = { .end = question.span.start }; part.end < question.span.end;) {
		part = (struct span){ part.end,
				      MIN(question.span.end, round_down(part.end, step) + step) };
		accessed_pass_count(&refinement->pass, question.mapping, part);
	}
}

int refine_accessed_bits(struct page_table *table, struct application *application)
{
	struct refinement refinement = { .pass = { .application = application, .counted = counted },
					 .table = table };
	uint64_t max_mappings = host_max_mappings();

	if (max_mappings && (uint64_t)table->nr_all_mappings + SPARE_MAPPINGS > max_mappings)
		return -ENOSPC;
	for (size_t i = 0; i < table->blocks.count; i++)
		table->blocks.items[i]->unsure = false;

	accessed_pass_begin(&refinement.pass);
	for (size_t i = 0; i < table->mappings.count; i++)
		count_blocks(&refinement, &table->mappings.items[i]);

	int error = accessed_pass_finish(&refinement.pass);

	for (size_t part_pages = BLOCK_PAGES; !error && part_pages > 1 && refinement.open.count;) {
		question_array asked = refinement.open;
		bool few = refinement.nr_open_pages <= WALK_COST * table->blocks.count;

		part_pages = few ? 1 : part_pages / FAN_OUT;
		refinement.open = (question_array){ 0 };
		refinement.nr_open_pages = 0;
		accessed_pass_begin(&refinement.pass);
		for (size_t i = 0; i < asked.count; i++)
			count_parts(&refinement, asked.items[i], part_pages);
		error = accessed_pass_finish(&refinement.pass);
		free(asked.items);
	}
	for (size_t i = 0; i < refinement.open.count; i++)
		pages_find(table, refinement.open.items[i].span.start)->unsure = true;
	free(refinement.open.items);
	return error;
}
