#include "server/workload/cost.h"

#include <math.h>

#include "common/units.h"
#include "server/workload/budget.h"
#include "server/workload/journal.h"
#include "server/workload/workloads.h"

enum {
	/* Shorter shows a change sooner; longer evens out counts that come in lumps. */
	HALF_LIFE_S = 3,
	/*
	 * A budget counts as broken after this long. Shorter warns sooner, and of more passing
	 * peaks.
	 */
	GRACE_S = 10,
	/* With fewer pages moved in a second than this, the time for one cannot be measured. */
	MIN_MOVED_PAGES = 32,
};

/*
 * Interrupts also disturb caches and TLBs, which can cost as much again as they take themselves.
 * `make bench ONLY=sampling` shows the two side by side.
 */
#define SAMPLING_FACTOR 1.5
#define SAMPLING_HIGH_FACTOR 2.0
/* A slowdown is called measured if this share of the top of its range is. */
#define MOSTLY 0.75
/*
 * The most that one refault is taken to wait. Delay accounting is read only after refaults, so it
 * may include older waits with other causes.
 */
#define LONGEST_WAIT_NS 2e7
/* A slowdown that is fading away is shown as none from here on. */
#define IMPERCEPTIBLE 1e-5

static void advance_meter(struct meter *meter, double seconds)
{
	meter->rate += (1 - exp2(-seconds / HALF_LIFE_S)) * (meter->round / seconds - meter->rate);
	meter->round = 0;
}

void service_curve(struct service *service, struct curve *curve)
{
	memset(curve, 0, sizeof(*curve));
	service_each_space(space, service)
		curve_add(curve, space_curve(space), heatmap_elsewhere(space->map, PLACE_FAST),
			  space->process);

	/*
	 * No source sees page cache that the kernel has demoted, so all of it counts as possibly in
	 * use.
	 */
	uint64_t unseen = subtract_or_zero(service->usage.pages[PLACE_SLOW], curve->slow);

	curve->awake += unseen;
	curve->awake_slow += unseen;
	curve->exposure += unseen;
	curve->slow_exposure += unseen;
}

static struct estimate slow_tier_ns(struct service *service, double seconds)
{
	const struct costs *costs = &service->workloads->host->topology.costs;
	struct service_cost *cost = &service->cost;
	struct curve curve;

	if (host_has_slow_tier(service->workloads->host)) {
		service_curve(service, &curve);
	} else {
		curve.resident = curve.slow = curve.awake = curve.awake_slow = 0;
		curve.slow_value = curve.exposure = curve.slow_exposure = 0;
		curve.busy_ns = service->busy_rate;
	}
	audit_advance(&cost->audit, &curve, seconds);
	cost->price = audit_price(&cost->audit, &curve, costs);
	memmove(cost->lost_ns + 1, cost->lost_ns, sizeof(cost->lost_ns) - sizeof(*cost->lost_ns));
	cost->lost_ns[0] = cost->price.lost.value;
	for (int round = 0; round < REMEMBERED_ROUNDS; round++)
		cost->price.lately_lost = fmax(cost->price.lately_lost, cost->lost_ns[round]);
	return cost->price.lost;
}

/* The time that its members have waited for memory since the last call, by delay accounting. */
static double delayed_ns(struct service *service)
{
	uint64_t sum = 0, waited_ns;

	vec_each(member, &service->members) {
		if (!delays_read(&service->workloads->host->delays, (*member)->pid, &waited_ns))
			continue;
		sum += (*member)->waited_ns ? subtract_or_zero(waited_ns, (*member)->waited_ns) : 0;
		(*member)->waited_ns = waited_ns;
	}
	return sum;
}

/* Waits have other causes too, so they count only while pages that tierd took are coming back. */
static void count_refaults(struct service *service)
{
	const struct own_cgroups *cgroups = &service->cgroups;
	struct service_cost *cost = &service->cost;
	uint64_t stalled_us = cgroups->reading.usage.stalled_us;
	bool measured = cgroups_are_measured(cgroups);
	double pressure_ns = 0;

	if (measured && cost->seen_generation == cgroups->generation)
		pressure_ns = 1e3 * subtract_or_zero(stalled_us, cost->seen_stalled_us);

	cost->swap_refaults.round = service->totals.refaulted - cost->seen_refaulted;
	cost->cache_refaults.round = service->totals.reread - cost->seen_reread;
	cost->seen_refaulted = service->totals.refaulted;
	cost->seen_reread = service->totals.reread;
	cost->seen_stalled_us = stalled_us;
	cost->seen_generation = measured ? cgroups->generation : 0;
	if (cost->swap_refaults.round + cost->cache_refaults.round > 0)
		cost->stalled_ns.round =
			fmax(pressure_ns, fmin(delayed_ns(service),
					       LONGEST_WAIT_NS * (cost->swap_refaults.round +
								  cost->cache_refaults.round)));
}

/*
 * The kernel's wait times miss many refaults, and count x cost misses queueing. So take the larger.
 */
static struct estimate refaults_ns(const struct service *service, bool *measured)
{
	const struct host *host = service->workloads->host;
	const struct service_cost *cost = &service->cost;
	struct estimate swap, cache;
	bool knows_swap = swap_refault_ns(&host->refault_cost, &host->swap, &swap);
	bool knows_cache = cache_refault_ns(&host->refault_cost, &cache);

	swap = estimate_times(swap, cost->swap_refaults.rate);
	cache = estimate_times(cache, cost->cache_refaults.rate);

	struct estimate sum = estimate_sum(swap, cache);
	double stalled_ns = cost->stalled_ns.rate;

	*measured = stalled_ns > sum.value || (swap.value > cache.value ? knows_swap : knows_cache);
	return (struct estimate){ fmax(sum.value, stalled_ns), sum.low,
				  fmax(sum.high, stalled_ns) };
}

/*
 * The server's own work matters on a host with one or two CPUs. It is left out if there is a slow
 * node: such hosts have many CPUs, and the work is then mostly ranking, which moving fewer pages
 * would not reduce.
 */
static double server_slowdown(const struct service *service)
{
	const struct host *host = service->workloads->host;
	const struct service_cost *cost = &service->cost;

	if (host_has_slow_tier(host))
		return 0;
	return fmax(cost->server_ns.rate - cost->moving_ns.rate, 0) / 1e9 *
	       host->cpu_load.displacement;
}

static void add_up(struct slowdown *slowdown)
{
	slowdown->total = (struct estimate){ 0 };
	for (int cause = 0; cause < COST_CAUSES; cause++) {
		if (slowdown->parts[cause].high < IMPERCEPTIBLE)
			slowdown->parts[cause] = (struct estimate){ 0 };
		slowdown->total = estimate_sum(slowdown->total, slowdown->parts[cause]);
	}
}

static void announce(struct service *service)
{
	struct service_cost *cost = &service->cost;
	bool broken = service_has_broken_budget(service);

	if (broken != cost->announced)
		journal_budget(service, broken);
	cost->announced = broken;
}

static void judge_budget(struct service *service, double seconds)
{
	struct service_cost *cost = &service->cost;
	bool heavy = service_is_over_budget(service) &&
		     cost->slowdown.parts[COST_REFAULTS].value > 2 * service->limits.max_slowdown;

	/*
	 * The timer runs down as slowly as it runs up, so a figure that wavers makes one episode.
	 */
	cost->over_budget_s =
		CLAMP(cost->over_budget_s + (service_is_over_budget(service) ? seconds : -seconds),
		      0, GRACE_S);
	cost->heavy_refaults_s = heavy ? cost->heavy_refaults_s + seconds : 0;
	announce(service);
}

void cost_advance(struct service *service, double seconds)
{
	struct service_cost *cost = &service->cost;
	struct slowdown *slowdown = &cost->slowdown;
	struct meter *meters[] = { &cost->sampling_ns,	 &cost->moving_ns,	&cost->moved_pages,
				   &cost->swap_refaults, &cost->cache_refaults, &cost->stalled_ns,
				   &cost->probing_ns,	 &cost->server_ns };

	if (seconds <= 0)
		return;
	count_refaults(service);
	cost->server_ns.round = service->workloads->host->cpu_load.round_own_ns;
	for (size_t i = 0; i < ARRAY_SIZE(meters); i++)
		advance_meter(meters[i], seconds);
	if (cost->moved_pages.rate >= MIN_MOVED_PAGES)
		cost->page_move_ns = cost->moving_ns.rate / cost->moved_pages.rate;

	struct estimate slow = slow_tier_ns(service, seconds);
	struct estimate refaults = refaults_ns(service, &slowdown->measured[COST_REFAULTS]);
	double sampling_ns = cost->sampling_ns.rate, per_ns = 1 / budget_ideal_ns(service);

	slowdown->parts[COST_SLOW_TIER] = estimate_times(slow, 1 / cost->price.ideal_ns);
	slowdown->parts[COST_REFAULTS] = estimate_times(refaults, per_ns);
	slowdown->parts[COST_MOVES] =
		estimate_within((cost->moving_ns.rate + cost->probing_ns.rate) *
					budget_slowdown_per_move_ns(service),
				0.5, 1.5);
	slowdown->parts[COST_SAMPLING] =
		estimate_times((struct estimate){ SAMPLING_FACTOR, 1, SAMPLING_HIGH_FACTOR },
			       sampling_ns * per_ns);
	slowdown->parts[COST_SERVER] = estimate_within(server_slowdown(service), 0.5, 1.5);
	slowdown->measured[COST_MOVES] = slowdown->measured[COST_SERVER] = true;
	slowdown->measured[COST_SAMPLING] = cost->sampling_is_timed;
	add_up(slowdown);
	budget_follow_slow_tier(service, seconds);
	judge_budget(service, seconds);
}

struct slowdown process_slowdown(struct process *process)
{
	const struct service *service = process->space.service;
	const struct price *price = &service->cost.price;
	struct slowdown slowdown = service->cost.slowdown;
	struct estimate *slow = &slowdown.parts[COST_SLOW_TIER];

	if (service->members.count == 1 || slow->value <= 0)
		return slowdown;

	const struct curve *curve = space_curve(&process->space);
	double own = price->correction * curve->slow_value / curve->ideal_ns +
		     price->unexplained / price->ideal_ns;

	*slow = estimate_times(*slow, own / slow->value);
	add_up(&slowdown);
	return slowdown;
}

bool slowdown_is_measured(const struct slowdown *slowdown)
{
	double measured = 0;

	for (int cause = 0; cause < COST_CAUSES; cause++)
		measured += slowdown->measured[cause] ? slowdown->parts[cause].high : 0;
	return measured >= MOSTLY * slowdown->total.high;
}

const char *cost_cause_name(enum cost_cause cause)
{
	static const char *const names[COST_CAUSES] = { [COST_SLOW_TIER] = "slow_tier",
							[COST_REFAULTS] = "refaults",
							[COST_MOVES] = "moves",
							[COST_SAMPLING] = "sampling",
							[COST_SERVER] = "server" };

	return names[cause];
}

bool service_is_over_budget(const struct service *service)
{
	return service->limits.has_max_slowdown &&
	       service->cost.slowdown.total.value > service->limits.max_slowdown;
}

bool service_has_broken_budget(const struct service *service)
{
	const struct service_cost *cost = &service->cost;

	return service->limits.has_max_slowdown &&
	       (cost->announced ? cost->over_budget_s > 0 : cost->over_budget_s >= GRACE_S);
}
