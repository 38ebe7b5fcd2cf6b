#include "server/workload/segments.h"

#include <search.h>

/*
 * Segment sizes run from 8 MiB to 32 GiB by factors of four. The rest of a file takes the largest.
 */
enum {
	SMALLEST_ORDER = 11,
	ORDER_STEP = 2
};

static uint64_t pages_of_size(int size)
{
	return UINT64_C(1) << (SMALLEST_ORDER + ORDER_STEP * size);
}

/* The smallest size that reaches this offset from the file's start. */
static int size_for(uint64_t offset)
{
	int size = 0;

	while (size < SEGMENT_SIZES - 1 && offset >= pages_of_size(size))
		size++;
	return size;
}

/* The first few segments of a file all start at offset 0, so they are told apart by their ends. */
static int compare(const void *left, const void *right)
{
	const struct segment *a = left, *b = right;
	int order = memcmp(&a->file, &b->file, sizeof(a->file));

	return order ?: COMPARE(a->offset + a->pages, b->offset + b->pages);
}

static uint64_t end_of_segment_at(uint64_t offset)
{
	uint64_t pages = pages_of_size(size_for(offset));

	return offset - offset % pages + pages;
}

struct segment *segments_find(const struct segments *segments, const struct file_id *file,
			      uint64_t offset)
{
	struct segment wanted = { .file = *file, .offset = end_of_segment_at(offset) };
	struct segment **found = tfind(&wanted, &segments->tree, compare);

	return found ? *found : NULL;
}

static uint64_t take_base(struct segments *segments, int size)
{
	if (segments->free_bases[size].count)
		return segments->free_bases[size].items[--segments->free_bases[size].count];
	segments->next_base += pages_of_size(size);
	return segments->next_base - pages_of_size(size);
}

struct segment *segments_make(struct segments *segments, const struct file_id *file,
			      uint64_t offset)
{
	struct segment *segment = segments_find(segments, file, offset);

	if (segment)
		return segment;

	int size = size_for(offset);
	uint64_t end = end_of_segment_at(offset);

	segment = xnew(struct segment);
	*segment = (struct segment){ .file = *file,
				     .offset = end - pages_of_size(size),
				     .pages = pages_of_size(size),
				     .base = take_base(segments, size) };
	if (!tsearch(segment, &segments->tree, compare))
		abort();
	return segment;
}

void segments_leave(struct segments *segments, struct segment *segment, struct service *user)
{
	vec_drop(&segment->users, user);
	if (segment->users.count)
		return;
	tdelete(segment, &segments->tree, compare);
	vec_push(&segments->free_bases[size_for(segment->pages - 1)], segment->base);
	vec_free(&segment->users);
	free(segment);
}

uint64_t segment_first_offset(const struct segment *segment)
{
	if (segment->offset || segment->pages == pages_of_size(0))
		return segment->offset;
	return segment->pages >> ORDER_STEP;
}

void segments_free(struct segments *segments)
{
	for (int size = 0; size < SEGMENT_SIZES; size++)
		vec_free(&segments->free_bases[size]);
}
