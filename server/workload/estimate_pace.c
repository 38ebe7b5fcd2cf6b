#include "server/workload/estimate_pace.h"

#include <math.h>

#include "common/clock.h"
#include "server/workload/workloads.h"

/*
 * Shares of a core: while pages have to move, once they have settled, and where estimates are only
 * displayed. More keeps the estimates of a large service fresher.
 */
#define UNSETTLED_SHARE 0.5
#define SETTLED_SHARE 0.1
#define ONLY_SHOWN_SHARE 0.005
/*
 * Where no CPU is idle, the first two are also limited to these shares of time taken from services.
 */
#define UNSETTLED_DISPLACEMENT 0.2
#define SETTLED_DISPLACEMENT 0.02
/* A service has not settled while it moves more than this share of its pages in a second. */
#define SETTLED_MOVES 0.01

enum {
	/* Longer costs a very large service less, and notices a change of phase later. */
	LONGEST_REST_S = 6,
	/*
	 * A process has not settled before this age, as its estimates still improve with every
	 * round.
	 */
	LEARNING_S = 15,
	/*
	 * Nor has one whose samples have gone to new places for this long. Shorter can happen by
	 * chance.
	 */
	NOVEL_S = 2,
};

void estimate_pace_init(struct estimate_pace *pace)
{
	*pace = (struct estimate_pace){ .credit_s = ONLY_SHOWN_SHARE };
}

static bool has_settled(struct service *service)
{
	uint64_t pages = 0;

	service_each_space(space, service) {
		if (space->process && space->map->observed_s < LEARNING_S)
			return false;
		if (space->map->novel_s > NOVEL_S)
			return false;
		pages += space->map->pages[PLACE_FAST] + space->map->pages[PLACE_SLOW];
	}
	return !service_is_over_budget(service) && service->over_limit_s <= 0 &&
	       service->cost.moved_pages.rate <= SETTLED_MOVES * pages;
}

static double share_of_core(struct service *service)
{
	double displacement = fmax(service->workloads->host->cpu_load.displacement, 1e-9);

	if (has_settled(service))
		return fmin(SETTLED_SHARE, SETTLED_DISPLACEMENT / displacement);
	return fmin(UNSETTLED_SHARE, UNSETTLED_DISPLACEMENT / displacement);
}

void estimate_pace_renew(struct service *service, double seconds)
{
	struct estimate_pace *pace = &service->estimate_pace;
	bool moves = service_moves_by_heat(service);
	double share = moves ? share_of_core(service) : ONLY_SHOWN_SHARE;

	pace->credit_s = fmin(pace->credit_s + share * seconds, share * seconds);
	/*
	 * Moves that cannot wait use up the credit, yet need estimates most. So a debt is written
	 * off.
	 */
	if (moves && pace->rested_s >= LONGEST_REST_S)
		pace->credit_s = share * seconds;
	pace->rests = pace->credit_s <= 0;
	pace->rested_s = pace->rests ? pace->rested_s + seconds : 0;
	pace->longest_unfitted_s = 0;
	service_each_space(space, service)
		pace->longest_unfitted_s = fmax(pace->longest_unfitted_s, space->map->unfitted_s);
}

bool estimate_pace_may_fit(const struct space *space)
{
	const struct estimate_pace *pace = &space->service->estimate_pace;

	return pace->credit_s > 0 && space->map->unfitted_s >= pace->longest_unfitted_s / 2;
}

int64_t estimate_pace_start(void)
{
	return clock_ns(CLOCK_THREAD_CPUTIME_ID);
}

void estimate_pace_charge(struct service *service, int64_t start)
{
	service->estimate_pace.credit_s -= (estimate_pace_start() - start) / 1e9;
}
