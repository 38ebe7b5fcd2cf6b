/*
 * budget.h - a token bucket of CPU time, which fills as the program runs.
 *
 * The cost of a piece of work is known only afterwards, so the balance may go negative. Callers
 * then put off further work until the debt is repaid, which keeps the long-run cost at `share`.
 */
#pragma once

#include "support.h"

struct budget {
	double share;	    /* of the program's run time */
	int64_t limit_ns;   /* the most that it can save up */
	int64_t balance_ns; /* negative in debt */
	int64_t spent_ns;
};

static inline void budget_earn(struct budget *budget, int64_t run_time_ns)
{
	int64_t income_ns = (int64_t)(budget->share * (double)run_time_ns);

	budget->balance_ns = MIN(budget->balance_ns + income_ns, budget->limit_ns);
}

/* Raise the limit, and add the difference to the balance as a one-off credit. */
static inline void budget_extend(struct budget *budget, int64_t limit_ns)
{
	if (limit_ns > budget->limit_ns) {
		budget->balance_ns += limit_ns - budget->limit_ns;
		budget->limit_ns = limit_ns;
	}
}

static inline void budget_spend(struct budget *budget, int64_t cost_ns)
{
	budget->balance_ns -= cost_ns;
	budget->spent_ns += cost_ns;
}
