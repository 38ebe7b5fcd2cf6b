/*
 * exposure.h - a trial of whether the time that no address explains is spent on slow pages.
 *
 * Exposure is the share of a service's pages, of those not known to be idle, that is slow. Time
 * with an address, taken at DRAM's speed, measures the work done. If the unexplained time for each
 * unit of work stays the same while exposure changes, the slow pages are not where it goes.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* All zero is a fresh trial. */
struct exposure_trial {
	struct exposure_block {
		double seconds, exposure_s, unexplained_ns, work_ns;
		uint64_t pages; /* when it began */
	} block;
	double seconds;
	/* Fading sums for a regression of y, the unexplained time over the work, on exposure. */
	double blocks, x, y, xx, xy, yy;
};

void exposure_observe(struct exposure_trial *trial, double seconds, uint64_t pages, double exposure,
		      double unexplained_ns, double work_ns);

/*
 * The unexplained time that full exposure adds to each unit of work lies between these. False if
 * the trial cannot tell yet.
 */
bool exposure_slope(const struct exposure_trial *trial, double *low, double *high);
/*
 * Whether this is one of the periods, drawn by lot, in which an undecided trial wants no exposure.
 */
bool exposure_is_control_period(const struct exposure_trial *trial);
