#include "policies/value.h"

#include <math.h>

enum {
	/*
	 * The scale from temperature to value. TEMPERATURE_HOT is worth HOT_PAYBACK times the
	 * break-even value, and value doubles every DEGREES_PER_DOUBLING. Higher payback makes a
	 * shim's report outrank more of the sampled pages.
	 */
	HOT_PAYBACK = 8,
	DEGREES_PER_DOUBLING = 8,
};

static float sampled_value(const struct run *run, const struct costs *costs)
{
	bool slow = (run->state & PLACE_MASK) == PLACE_SLOW;

	return run->stall * (costs->slow_ns - costs->fast_ns) /
	       (slow ? costs->slow_ns : costs->fast_ns);
}

float run_value(const struct run *run, const struct costs *costs)
{
	float value = sampled_value(run, costs);

	/* Waiting a little for a sample is cheaper than promoting many pages for a hot few. */
	if (run->guessed && (run->state & PLACE_MASK) == PLACE_SLOW)
		value = fminf(value, break_even(costs) * HUGE_MOVE_SHARE / 2);
	/* A page that is not known to be idle always ranks above one that is. */
	if (run->idle_s < IDLE_PROVEN_S)
		value = fmaxf(value,
			      level_number(LEVEL_AWAKE + (int)(EXPOSURE_LEVELS * run->exposure)));
	if (run->temperature <= 0)
		return value;
	return fmaxf(value, HOT_PAYBACK * break_even(costs) *
				    exp2f((float)(run->temperature - TEMPERATURE_HOT) /
					  DEGREES_PER_DOUBLING));
}

static unsigned awake_pages(const struct run *run)
{
	return run->idle_s < IDLE_PROVEN_S ? run->pages : 0;
}

static void count_exposure(struct curve *curve, const struct run *run)
{
	enum place place = run->state & PLACE_MASK;
	unsigned awake = awake_pages(run);

	if (place == PLACE_SWAP || is_elsewhere(run->state))
		return;
	curve->resident += run->pages;
	curve->awake += awake;
	curve->awake_slow += place == PLACE_SLOW ? awake : 0;
	curve->exposure += awake * run->exposure;
	curve->slow_exposure += place == PLACE_SLOW ? awake * run->exposure : 0;
	curve->slow += place == PLACE_SLOW ? run->pages : 0;
}

static void add_run(struct curve *curve, struct extremes *extremes, const struct run *run,
		    const struct costs *costs)
{
	enum place place = run->state & PLACE_MASK;
	double sampled = sampled_value(run, costs) * run->pages;

	count_exposure(curve, run);
	if (place == PLACE_SLOW)
		curve->slow_value += sampled;
	if (place == PLACE_FAST && run->state & PAGE_NO_SWAP && !is_elsewhere(run->state))
		curve->unswappable += run->pages;
	if (can_promote(run) || can_demote(run)) {
		uint8_t level = level_of(run_value(run, costs));

		curve->levels[level].sampled += sampled;
		curve->levels[level].exposure += awake_pages(run) * run->exposure;
		if (place == PLACE_FAST) {
			curve->levels[level].fast += run->pages;
			extremes->worst_fast = MIN(extremes->worst_fast, level);
		} else {
			curve->levels[level].slow += run->pages;
			curve->levels[level].has_slow_huge |= run->huge;
			extremes->best_slow = MAX(extremes->best_slow, level);
		}
	} else if (place == PLACE_FAST) {
		curve->fixed_fast += run->pages;
	} else if (place == PLACE_SLOW) {
		curve->fixed_slow_value += sampled;
	}
}

static void build(struct curve *curve, const struct heatmap *map, const struct costs *costs,
		  bool whole)
{
	struct run runs[CHUNK_PAGES];

	memset(curve, 0, sizeof(*curve));
	heatmap_each_chunk(map, chunk, first) {
		struct extremes extremes = { .worst_fast = LEVELS - 1 };

		heatmap_prefetch_after(chunk, first);
		for (unsigned i = 0, count = heatmap_runs(map, chunk, first, runs); i < count;
		     i++) {
			if (whole && is_elsewhere(runs[i].state))
				runs[i].state &= PLACE_MASK;
			add_run(curve, &extremes, &runs[i], costs);
		}
		if (!whole)
			*heatmap_extremes(chunk) = extremes;
	}
	curve->busy_ns = fmax(map->busy_rate, map->stall_rate);
	curve->ideal_ns = ideal_time(curve->busy_ns, curve->slow_value, costs);
}

double ideal_time(double busy_ns, double lost_ns, const struct costs *costs)
{
	/*
	 * The loss is an estimate. Even a process that only stalls would keep fast_ns / slow_ns of
	 * its time.
	 */
	return fmax(fmax(busy_ns - lost_ns, busy_ns * costs->fast_ns / costs->slow_ns),
		    MIN_BUSY_NS);
}

void curve_build(struct curve *curve, const struct heatmap *map, const struct costs *costs)
{
	build(curve, map, costs, false);
}

void curve_build_whole(struct curve *curve, const struct heatmap *map, const struct costs *costs)
{
	build(curve, map, costs, true);
}

void curve_add(struct curve *sum, const struct curve *part, uint64_t fast_elsewhere, bool its_time)
{
	for (int level = 0; level < LEVELS; level++) {
		sum->levels[level].fast += part->levels[level].fast;
		sum->levels[level].slow += part->levels[level].slow;
		sum->levels[level].sampled += part->levels[level].sampled;
		sum->levels[level].exposure += part->levels[level].exposure;
		sum->levels[level].has_slow_huge |= part->levels[level].has_slow_huge;
	}
	sum->fixed_fast += subtract_or_zero(part->fixed_fast, fast_elsewhere);
	sum->resident += part->resident;
	sum->slow += part->slow;
	sum->awake += part->awake;
	sum->awake_slow += part->awake_slow;
	sum->exposure += part->exposure;
	sum->slow_exposure += part->slow_exposure;
	sum->slow_value += its_time ? part->slow_value : 0;
	sum->busy_ns += its_time ? part->busy_ns : 0;
}

double curve_slowdown(const struct curve *curve)
{
	return curve->slow_value / curve->ideal_ns;
}

double curve_slowdown_with(const struct curve *curve, uint64_t fast_pages)
{
	double lost = curve->fixed_slow_value;

	fast_pages = subtract_or_zero(fast_pages, curve->fixed_fast);
	for (int level = LEVELS - 1; level >= 0; level--) {
		uint64_t pages = curve->levels[level].fast + curve->levels[level].slow;

		if (pages > fast_pages)
			lost += curve->levels[level].sampled * (pages - fast_pages) / pages;
		fast_pages = subtract_or_zero(fast_pages, pages);
	}
	return lost / curve->ideal_ns;
}

uint64_t curve_pages_for(const struct curve *curve, double slowdown)
{
	double allowance = slowdown * curve->ideal_ns - curve->fixed_slow_value;
	uint64_t needed = curve->fixed_fast;

	for (int level = 0; level < LEVELS; level++) {
		uint64_t pages = curve->levels[level].fast + curve->levels[level].slow;
		double sampled = curve->levels[level].sampled;

		if (allowance < 0)
			needed += pages;
		else if (sampled > allowance)
			needed += (uint64_t)ceil(pages * (1 - allowance / sampled));
		allowance -= sampled;
	}
	return needed;
}
