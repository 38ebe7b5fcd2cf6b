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

	arrivals->last = now;
	return now.pages > last.pages + FEW_PAGES &&
	       rate_between(last, now) >= rate_between(arrivals->first, now) / 2;
}
