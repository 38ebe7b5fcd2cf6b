#include "shim/c/cold.h"

#include <errno.h>

#include "shim/c/coldfile.h"

static struct span *open_spans[NR_CLASSES];

static int open_span(unsigned size_class, bool in_file)
{
	struct span *span = span_create(TOBJ_HEAP_COLD, size_class);

	open_spans[size_class] = NULL;
	if (!span)
		return -ENOMEM;

	int error = in_file ? coldfile_map(span) : 0;

	if (error)
		span->backing = BACKING_INHERITED; /* has it mapped afresh when it is released */
	else
		open_spans[size_class] = span;
	return error;
}

int cold_take(unsigned size_class, bool in_file, char **slot)
{
	struct span *span = open_spans[size_class];

	if (span && span->backing == (in_file ? BACKING_FILE : BACKING_ANONYMOUS)) {
		*slot = span_append(span);
		if (*slot)
			return 0;
	}

	int error = open_span(size_class, in_file);

	if (!error)
		*slot = span_append(open_spans[size_class]);
	return error;
}

void cold_end_page(struct span *span)
{
	size_t end = roundup(span->cursor * span->slot_size, space.page_size);

	span->cursor = MIN(howmany(end, span->slot_size), span->nr_slots);
}

bool cold_span_is_open(const struct span *span)
{
	return open_spans[span->size_class] == span && span->cursor < span->nr_slots;
}

void cold_close_span(const struct span *span)
{
	if (open_spans[span->size_class] == span)
		open_spans[span->size_class] = NULL;
}
