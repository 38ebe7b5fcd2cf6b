#include "policies/exposure.h"

#include <math.h>

#include "common/hash.h"

enum {
	/*
	 * A block of time is one data point. Longer blocks are less correlated, and give a result
	 * later.
	 */
	BLOCK_S = 3,
	MIN_BLOCKS = 5,
	/*
	 * A result lapses as the blocks at other exposures fade, so that pages come back and the
	 * trial is repeated. Longer repeats it less often, and relies on older behaviour.
	 */
	HALF_LIFE_BLOCKS = 300,
	/*
	 * The half-width of the interval, in standard errors. More errs less often, and decides
	 * later.
	 */
	DEVIATIONS = 3,
	/*
	 * Longer periods move pages less often, and confuse more changes of workload with changes
	 * of exposure.
	 */
	PERIOD_S = 30,
	FIRST_CONTROL_PERIOD = 3,
	/*
	 * Half of the early periods are controls. If those decide nothing the workload is too
	 * noisy, and only one later period in LATE_CONTROL_ODDS is a control.
	 */
	EARLY_PERIODS = 30,
	LATE_CONTROL_ODDS = 16,
};

/*
 * If less than this share of the time has an address, work cannot be measured, and the trial
 * restarts.
 */
#define MIN_WORK_SHARE 0.1
/*
 * A block is discarded if the program's size changed by more than this, as its work is then
 * unusual.
 */
#define MAX_GROWTH 0.05

static void add_block(struct exposure_trial *trial, double x, double y)
{
	double fade = exp2(-1.0 / HALF_LIFE_BLOCKS);

	trial->blocks = trial->blocks * fade + 1;
	trial->x = trial->x * fade + x;
	trial->y = trial->y * fade + y;
	trial->xx = trial->xx * fade + x * x;
	trial->xy = trial->xy * fade + x * y;
	trial->yy = trial->yy * fade + y * y;
}

static void end_block(struct exposure_trial *trial, const struct exposure_block *block)
{
	if (block->work_ns > MIN_WORK_SHARE * fmax(block->work_ns + block->unexplained_ns, 0))
		add_block(trial, block->exposure_s / block->seconds,
			  block->unexplained_ns / block->work_ns);
	else if (block->unexplained_ns > 0)
		*trial = (struct exposure_trial){ 0 };
}

void exposure_observe(struct exposure_trial *trial, double seconds, uint64_t pages, double exposure,
		      double unexplained_ns, double work_ns)
{
	struct exposure_block *block = &trial->block;

	trial->seconds += seconds;
	block->seconds += seconds;
	block->exposure_s += exposure * seconds;
	block->unexplained_ns += unexplained_ns;
	block->work_ns += work_ns;
	if (block->seconds < BLOCK_S)
		return;
	if (fabs((double)pages - block->pages) <= MAX_GROWTH * pages)
		end_block(trial, block);
	*block = (struct exposure_block){ .pages = pages };
}

bool exposure_slope(const struct exposure_trial *trial, double *low, double *high)
{
	if (trial->blocks < MIN_BLOCKS)
		return false;

	double xx = trial->xx - trial->x * trial->x / trial->blocks;
	double xy = trial->xy - trial->x * trial->y / trial->blocks;
	double yy = trial->yy - trial->y * trial->y / trial->blocks;

	if (xx < 1e-9)
		return false;

	double slope = xy / xx;
	double error = DEVIATIONS * sqrt(fmax(yy - slope * xy, 0) / (trial->blocks - 2) / xx);

	*low = fmax(slope - error, 0);
	/*
	 * Slow pages speed nothing up, so a negative slope shows how much the workload itself
	 * varies.
	 */
	*high = fabs(slope) + error;
	return true;
}

bool exposure_is_control_period(const struct exposure_trial *trial)
{
	uint64_t period = (uint64_t)(trial->seconds / PERIOD_S);

	return period >= FIRST_CONTROL_PERIOD && trial->blocks >= MIN_BLOCKS &&
	       hash_fraction(period) * (period < EARLY_PERIODS ? 2 : LATE_CONTROL_ODDS) < 1;
}
