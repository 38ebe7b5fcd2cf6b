#include "arrivals.h"

#include "accessed.h"

enum {
	FEW_PAGES = 64
};

struct arrival_count arrivals_count(void)
{
	struct arrival_count count = { .at_ns = monotonic_ns() };
	mapping_array mappings = { 0 };

	if (accessed_list_mappings(&mappings) >= 0)
		for (size_t i = 0; i < mappings.count; i++)
			count.pages += mappings.items[i].record.referenced;
	free(mappings.items);
	return count;
}

static double rate_between(struct arrival_count from, struct arrival_count to)
{
	return (double)subtract_or_zero(to.pages, from.pages) /
	       (double)MAX(to.at_ns - from.at_ns, 1);
}

bool arrivals_go_on(struct arrivals *arrivals, struct arrival_count now)
{
	struct arrival_count last = arrivals->last;
	bool goes_on = now.pages > last.pages + FEW_PAGES &&
		       rate_between(last, now) >= rate_between(arrivals->first, now) / 2;

	arrivals->last = now;
	arrivals->extensions += goes_on;
	if (!goes_on || arrivals->extensions > arrivals->loop_extensions)
		arrivals->loop_extensions = arrivals->extensions;
	return goes_on;
}

unsigned arrivals_windows_owed(const struct arrivals *arrivals)
{
	/* The last extension only showed that the loop had come round. */
	uint64_t missing = subtract_or_zero(arrivals->loop_extensions, arrivals->extensions + 1);

	return (unsigned)(missing + EXTENSIONS_PER_WINDOW - 1) / EXTENSIONS_PER_WINDOW;
}
