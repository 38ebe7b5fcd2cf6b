#include "loop_detector.h"

#include "accessed.h"

enum {
	/* A rise of fewer pages than this is noise. */
	FEW_PAGES = 64
};

struct referenced_count count_referenced_pages(void)
{
	struct referenced_count count = { .at_ns = monotonic_ns() };
	mapping_array mappings = { 0 };

	if (accessed_list_mappings(&mappings) >= 0)
		for (size_t i = 0; i < mappings.count; i++)
			count.pages += mappings.items[i].record.referenced;
	free(mappings.items);
	return count;
}

static double rate_between(struct referenced_count from, struct referenced_count to)
{
	return (double)subtract_or_zero(to.pages, from.pages) /
	       (double)MAX(to.at_ns - from.at_ns, 1);
}

bool loop_continues(struct loop_detector *loop, struct referenced_count now)
{
	struct referenced_count last = loop->last;
	bool goes_on = now.pages > last.pages + FEW_PAGES &&
		       rate_between(last, now) >= rate_between(loop->first, now) / 2;

	loop->last = now;
	loop->extensions += goes_on;
	if (!goes_on || loop->extensions > loop->loop_extensions)
		loop->loop_extensions = loop->extensions;
	return goes_on;
}

unsigned loop_missing_windows(const struct loop_detector *loop)
{
	/* The last extension only showed that the loop had come round. */
	uint64_t missing = subtract_or_zero(loop->loop_extensions, loop->extensions + 1);

	return (unsigned)(missing + EXTENSIONS_PER_WINDOW - 1) / EXTENSIONS_PER_WINDOW;
}
