/* budget.h - an account of time that may be spent, which fills as the program runs. */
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

/* Raise the limit, and hand over the difference at once. */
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
