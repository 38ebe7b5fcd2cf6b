#include "server/sources/timer_pace.h"

#include "common/macros.h"

enum {
	MAX_HURRY = 6,	/* times the budget */
	CREDIT_S = 150, /* it may borrow the budget of this long */
};

/* Shares of the budget. The rest is for what interrupts do to caches, and for our own work. */
#define ALLOWED 0.5
#define USUAL 0.4
#define CHECKING 0.1
/* Finding the pages takes seconds and the gain lasts, so it may cost more than the loss. */
#define SPENT_PER_LOSS 3
/* With bursts and the harm to caches, this comes to a quarter at the most. */
#define SHARE_OF_MAX_SLOWDOWN 0.1

void pace_account(struct pace *pace, const struct pace_terms *terms, double busy_ns,
		  uint64_t interrupts)
{
	pace->borrowed_ns += interrupts * terms->cost_ns - ALLOWED * terms->budget * busy_ns;
	pace->borrowed_ns = MAX(pace->borrowed_ns, 0);
}

double pace_period_ns(const struct pace *pace, const struct pace_terms *terms, double busy_rate)
{
	double credit_ns = CREDIT_S * terms->budget * MAX(busy_rate, 1e9);
	/* Easing off as the credit runs out keeps the period from flapping. */
	double most = MAX_HURRY * MIN(4 * (1 - pace->borrowed_ns / credit_ns), 1) * terms->budget;
	double share = MIN(SPENT_PER_LOSS * (terms->slowdown - terms->budget), MIN(most, 0.5));

	if (terms->max_slowdown > 0)
		share = MIN(share, SHARE_OF_MAX_SLOWDOWN * terms->max_slowdown);
	return terms->cost_ns / MAX(share, (terms->only_checks ? CHECKING : USUAL) * terms->budget);
}
