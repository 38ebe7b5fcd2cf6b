/*
 * timer_pace.h - how often a process may be interrupted.
 *
 * The overhead budget holds over minutes, not in each second. A process that is losing time in the
 * slow tier is sampled faster for a while, since that loss lasts until its hot pages are found. The
 * excess is booked as a debt, which sampling at the usual rate pays off.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct pace {
	double borrowed_ns; /* interrupt time beyond the budget */
};

struct pace_terms {
	double budget;	     /* a share of the process's CPU time */
	double cost_ns;	     /* of one interrupt */
	double slowdown;     /* what the slow tier is thought to cost it now */
	double max_slowdown; /* 0 if it has none */
	bool only_checks;    /* a shim says what is hot, and there is no slowdown budget */
};

/* After a round in which the process ran this long and was interrupted this often. */
void pace_account(struct pace *pace, const struct pace_terms *terms, double busy_ns,
		  uint64_t interrupts);
double pace_period_ns(const struct pace *pace, const struct pace_terms *terms, double busy_rate);
