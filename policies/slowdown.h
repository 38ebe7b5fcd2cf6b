/*
 * slowdown.h - the budget controller: what the slow tier costs a service, and the least DRAM that
 * keeps that cost within its max-slowdown.
 *
 * The idea. The value curve (value.h) predicts what each page costs while it is slow, but it is
 * biased, and samples miss some time altogether. So each round has three steps:
 * 1. The audit compares the prediction with the samples that really land on slow pages, and keeps
 *    account of the CPU time that no sample explains.
 * 2. audit_price() turns that into a cost for each page and a total loss, with a range. Cache hits
 *    are discounted (dwell.h). Unexplained time counts as stalls until a trial shows otherwise
 *    (exposure.h).
 * 3. slowdown_cut() compares the loss with the budget. If it is too high, the most valuable slow
 *    pages come back. If there is slack, the cheapest fast pages go. In a narrow band just under
 *    the budget nothing moves.
 *
 * Invariants: no evidence never means free of cost. Bad news is believed sooner than good news. One
 * price holds for all the spaces of a service. The code is pure.
 *
 * `make bench ONLY=slowdown` checks the result against a modelled slow node.
 */
#pragma once

#include "policies/dwell.h"
#include "policies/estimate.h"
#include "policies/exposure.h"

/* CPU time, and what the sources can say of it. */
struct time_account {
	double busy_ns;
	double explained_ns; /* spent at an address that may have missed the cache */
	/*
	 * Spent at an address that was surely cached. An interrupt can land some way after the miss
	 * that delayed it, so this time may belong to any page.
	 */
	double cached_ns;
};

/*
 * The running comparison of predicted with observed loss. Pages are left slow because they seem
 * cheap, so their cost is more often under- than overestimated. The samples that then land on them
 * have no such bias, and correct the curve. All zero is the initial state.
 */
struct audit {
	double round_lost_ns; /* lost in the slow tier, by this round's samples */
	struct time_account round;
	/* The loss that samples found, and that the curve predicted. All four fade. */
	double found_ns, expected_ns, samples, seconds;
	/* What pages that seemed idle would lose if slow, and their page-seconds. Both fade. */
	double idle_lost_ns, idle_page_s;
	double excess_loss;	    /* ns a second lately lost beyond the largest correction */
	double sample_ns;	    /* the time that the latest sample stood for */
	struct time_account recent; /* this fades faster */
	bool counts_misses;	    /* its samples come from a PMU, and not from a timer */
	struct dwell dwell;
	struct exposure_trial trial;
};

void audit_observe(struct audit *audit, const struct heatmap *map, const struct costs *costs,
		   const struct sample *samples, size_t count);
/* Add to this round's times. The total and its parts may come in separate calls. */
void audit_note_time(struct audit *audit, struct time_account time);
/* End a round, before any page moves. */
void audit_advance(struct audit *audit, const struct curve *curve, double seconds);
/* The share of the CPU time that no address explains, and the part that has no address at all. */
double audit_unexplained_share(const struct audit *audit);
double audit_unaddressed_share(const struct audit *audit);

/* A page's cost is correction x its sampled value, plus its part of the next two. */
struct price {
	double correction;    /* a factor on the curve's sampled values */
	double exposure;      /* added for each unit of a page's exposure */
	double idle_page;     /* added for each page that seems to be idle */
	struct estimate lost; /* by all that is slow now */
	double lately_lost;   /* the recent peak of that, which the caller tracks */
	double unexplained;   /* the part of that which no sample shows */
	double ideal_ns;      /* CPU time, were everything fast */
	bool is_control;      /* a control period: only idle pages may be slow */
};

struct price audit_price(const struct audit *audit, const struct curve *curve,
			 const struct costs *costs);

/*
 * The pages that are to leave a tier: all its levels beyond `level`, and a share of that level.
 * Beyond means below for the fast tier, and above for the slow one.
 */
struct slowdown_cut {
	enum place from;
	int level;
	double share;
};

/*
 * Which pages should change tier to meet the budget. This starts from the present placement rather
 * than an ideal one, so the budget holds under any policy.
 */
struct slowdown_cut slowdown_cut(const struct curve *curve, const struct price *price,
				 double budget);
/*
 * The fast pages that a curve holds after the cut. It may be the service's, or one of its spaces'.
 */
uint64_t slowdown_target(const struct curve *curve, const struct slowdown_cut *cut);
