#include "server/sources/timer_pace.h"

#include "common/macros.h"

enum {
	/*
	 * The fastest sampling costs this many times the budget. Higher finds hot pages sooner, and
	 * disturbs the process more meanwhile.
	 */
	MAX_BOOST = 6,
	/*
	 * The debt may reach the budget of this many seconds. Longer keeps a boost going for
	 * longer.
	 */
	CREDIT_S = 150,
};

/*
 * Shares of the budget for the interrupts themselves: in the long run, normally, and while only
 * checking a shim. The rest is left for what interrupts do to caches and TLBs; `make bench
 * ONLY=sampling` measures the total.
 */
#define ALLOWED 0.5
#define USUAL 0.4
#define CHECKING 0.1
/*
 * Sampling may cost this many times the slowdown beyond the budget, because finding the hot pages
 * takes seconds and the gain lasts.
 */
#define SPENT_PER_LOSS 3
/*
 * The most that a boost may take of a max-slowdown. With bursts and the harm to caches, it comes to
 * at most a quarter.
 */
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
	double most = MAX_BOOST * MIN(4 * (1 - pace->borrowed_ns / credit_ns), 1) * terms->budget;
	double share = MIN(SPENT_PER_LOSS * (terms->slowdown - terms->budget), MIN(most, 0.5));

	if (terms->max_slowdown > 0)
		share = MIN(share, SHARE_OF_MAX_SLOWDOWN * terms->max_slowdown);
	return terms->cost_ns / MAX(share, (terms->only_checks ? CHECKING : USUAL) * terms->budget);
}
