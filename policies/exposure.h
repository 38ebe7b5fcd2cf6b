/*
 * exposure.h - an experiment that tells whether unexplained CPU time is spent on slow pages.
 *
 * Many samples give no data address. That time might be computation, or stalls on slow pages that
 * tierd cannot see. A slowdown budget has to assume the latter until this trial shows otherwise.
 *
 * Exposure is the share of a service's pages that is slow, leaving out those known to be idle. The
 * time that does have an address, scaled to DRAM's speed, measures the work done. The trial
 * regresses the unexplained time for each unit of work on exposure. If the slope is near zero, the
 * slow pages are not where that time goes. To make exposure vary, all active pages are brought back
 * to DRAM in some control periods.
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
 * A confidence interval for the unexplained time that full exposure adds to each unit of work.
 * False if there are too few data, or if exposure has not varied.
 */
bool exposure_slope(const struct exposure_trial *trial, double *low, double *high);
/*
 * Whether this is a control period, in which an undecided trial wants no exposure. They are chosen
 * pseudo-randomly, so as not to fall into step with the workload.
 */
bool exposure_is_control_period(const struct exposure_trial *trial);
