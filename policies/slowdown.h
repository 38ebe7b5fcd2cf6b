/* slowdown.h - what the slow tier costs, and the least DRAM that keeps that within a budget. */
#pragma once

#include "policies/dwell.h"
#include "policies/estimate.h"
#include "policies/exposure.h"

/* CPU time, and what the sources can say of it. */
struct time_account {
	double busy_ns;
	double explained_ns; /* spent at an address that may have missed the cache */
	/*
	 * Spent at one that cannot have. An interrupt can land some way after the miss that held
	 * it up, so this time may be on any page.
	 */
	double cached_ns;
};

/*
 * The pages left in the slow tier are those that seem cheapest, and so more often under- than
 * overestimated. The samples that then land in them have no such bias, and correct the curve.
 * All zero is a fresh audit.
 */
struct audit {
	double round_lost_ns; /* by this round's samples, in the slow tier */
	struct time_account round;
	double found_ns, expected_ns, samples, seconds; /* all fade */
	double idle_lost_ns,
		idle_page_s; /* what pages that seemed idle would lose when slow; these fade */
	double surprise;     /* ns a second that were lately lost beyond all correction */
	double sample_ns;    /* what the last one stood for */
	struct time_account recent; /* this fades faster */
	bool counts_misses;	    /* its samples come from a PMU, and not from a timer */
	struct dwell dwell;
	struct exposure_trial trial;
};

void audit_observe(struct audit *audit, const struct heatmap *map, const struct costs *costs,
		   const struct sample *samples, size_t count);
/* The whole and its parts can be noted apart. */
void audit_note_time(struct audit *audit, struct time_account time);
/* End a round, before any page moves. */
void audit_advance(struct audit *audit, const struct curve *curve, double seconds);
/* The share of the CPU time that no address explains, and the part that has no address at all. */
double audit_unexplained_share(const struct audit *audit);
double audit_unaddressed_share(const struct audit *audit);

/* What slow pages cost. Times are in ns a second. */
struct price {
	double correction;    /* of the curve's sampled values */
	double exposure;      /* added for each unit of a page's */
	double idle_page;     /* and for each page that seems to be idle */
	struct estimate lost; /* by all that is slow now */
	double lately_lost;   /* the most of the last rounds, for a caller that keeps track */
	double unexplained;   /* the part of that which no sample shows */
	double ideal_ns;      /* CPU time, were everything fast */
	bool is_control;      /* for the trial's sake, only idle pages are to be slow just now */
};

struct price audit_price(const struct audit *audit, const struct curve *curve,
			 const struct costs *costs);

/* The pages that are to leave a tier: its levels beyond this one, and a share of this one. */
struct slowdown_cut {
	enum place from;
	int level;
	double share;
};

/*
 * It works from the present placement rather than an ideal one, so that the budget holds under any
 * policy, and it leaves well enough alone.
 */
struct slowdown_cut slowdown_cut(const struct curve *curve, const struct price *price,
				 double budget);
/* The fast pages that this leaves to the curve, or to any of those that it is the sum of. */
uint64_t slowdown_target(const struct curve *curve, const struct slowdown_cut *cut);
