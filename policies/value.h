/*
 * value.h - what DRAM is worth to a space.
 *
 * A page's value is the stall time, in ns a second, that it saves by being in the fast tier instead
 * of the slow one. Unlike its stall time, that does not change when the page moves.
 *
 * The value curve is a histogram of pages by value. It is built in one pass over the heat map, and
 * is all that the planner needs to divide DRAM or to hold a slowdown budget.
 */
#pragma once

#include "policies/heat/heatmap.h"
#include "policies/heat/level.h"

struct costs {
	float fast_ns, slow_ns; /* load latency */
	float move_ns;		/* to migrate one page */
	float horizon_s;	/* a move must repay itself within this time */
};

/* Used where neither the firmware nor the configuration gives a figure. */
#define DEFAULT_COSTS \
	((struct costs){ .fast_ns = 90, .slow_ns = 190, .move_ns = 4000, .horizon_s = 30 })

/* Below this much CPU time a second, a process is too quiet to be slowed noticeably. */
#define MIN_BUSY_NS 1e7

/*
 * A huge page moves for this share of the cost of as many small ones. Lower promotes huge pages on
 * less evidence.
 */
#define HUGE_MOVE_SHARE 0.25F

/* The value at which a page repays a move. */
static inline float break_even(const struct costs *costs)
{
	return costs->move_ns / costs->horizon_s;
}

enum {
	LEVEL_AWAKE = 1,      /* only a page that is known to be idle is valued below this level */
	EXPOSURE_LEVELS = 16, /* the levels above it, which rank pages without samples */
};

/* A page's value, by its samples or by its temperature, whichever is higher. */
float run_value(const struct run *run, const struct costs *costs);

static inline bool can_promote(const struct run *run)
{
	return (run->state & (PLACE_MASK | PAGE_NO_PROMOTE | PAGE_STUCK)) == PLACE_SLOW;
}

static inline bool can_demote(const struct run *run)
{
	return (run->state & (PLACE_MASK | PAGE_NO_DEMOTE | PAGE_STUCK)) == PLACE_FAST;
}

/* A space's resident pages, by the level of their value. */
struct curve {
	struct {
		uint64_t fast, slow; /* pages that can move */
		double sampled;	     /* their sampled value, summed */
		double exposure;     /* likewise */
		bool has_slow_huge;
	} levels[LEVELS];
	uint64_t fixed_fast;	 /* pages that cannot */
	uint64_t unswappable;	 /* fast pages that it owns, but may not page out */
	double fixed_slow_value; /* the sampled value of slow pages that cannot move */
	double slow_value;	 /* sampled, of all that is slow now */
	/*
	 * Pages that it owns: resident, slow, not known to be idle ("awake"), and both awake and
	 * slow.
	 */
	uint64_t resident, slow, awake, awake_slow;
	double exposure, slow_exposure; /* summed over those that it owns, and the slow ones */
	double busy_ns;			/* CPU time a second */
	double ideal_ns;		/* and that were everything fast */
};

static inline uint64_t curve_pages_at(const struct curve *curve, enum place place, int level)
{
	return place == PLACE_FAST ? curve->levels[level].fast : curve->levels[level].slow;
}

/* This also records each chunk's extremes in the map, which rank_by_value() relies on. */
void curve_build(struct curve *curve, const struct heatmap *map, const struct costs *costs);
/* As if the pages that are elsewhere were its own to move. For forecasts, never for plans. */
void curve_build_whole(struct curve *curve, const struct heatmap *map, const struct costs *costs);

/* Add a space's own pages to a service's curve. With `its_time`, add its CPU time and loss too. */
void curve_add(struct curve *sum, const struct curve *part, uint64_t fast_elsewhere, bool its_time);

/* What would remain of this much CPU time a second, without what the slow tier adds. */
double ideal_time(double busy_ns, double lost_ns, const struct costs *costs);

/*
 * Run time relative to having everything in DRAM, less one: as placed now, or with the best
 * `fast_pages` pages in DRAM.
 */
double curve_slowdown(const struct curve *curve);
double curve_slowdown_with(const struct curve *curve, uint64_t fast_pages);

/* The fewest fast pages with which the slowdown is within a budget. */
uint64_t curve_pages_for(const struct curve *curve, double slowdown);
