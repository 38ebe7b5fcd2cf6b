#include "policies/heat/estimator.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "common/alloc.h"

enum {
	/*
	 * Class k has 2^(k - MEAN_CLASS) times the mean rate. Raising this adds classes for colder
	 * pages, and takes them from the hot end.
	 */
	MEAN_CLASS = 12,
	/*
	 * A higher shape makes each class narrower. This one still lets neighbouring classes
	 * overlap, so that a rate between two of them is not penalised.
	 */
	GAMMA_SHAPE = 8,
	/*
	 * Likelihoods are tabulated over log(1 + count), and interpolated. More cells are more
	 * exact, and take longer to fill.
	 */
	CELLS_PER_E = 8,
	CELLS = 16 * CELLS_PER_E,
	/* Iterations on a mixture in one EM step. More converge sooner, for more CPU time. */
	MIXTURE_STEPS = 8,
};

/*
 * Floors under the probability of either splitting or not, and under the share of a mixture that
 * keeps its starting shape. Higher floors follow a change sooner, and fit a steady program less
 * closely.
 */
#define MIN_CHANCE 1e-3F
#define MIN_WEIGHT 1e-3F
/* Learning skips a subtree or cell that has less weight than this. */
#define NEGLIGIBLE 1e-4F

/* A table entry for a uniform piece of one order that holds one number of samples. */
struct cell {
	bool ready;	      /* cells are computed on first use */
	float log_likelihood; /* less trend(), which leaves something smooth to interpolate */
	float expected;	      /* for each page */
	float observed;	      /* how many such pieces this EM step has seen */
};

/* A node of a chunk's tree. Its likelihood sums over every way to split it further. */
struct piece {
	float count, log_likelihood;
	float uniform;	/* the posterior chance that it does not split */
	float expected; /* for each page, if uniform */
	float position; /* the fractional index of its count among the cells */
	uint16_t half;	/* how many of its entries lie in its lower half */
};

struct estimator {
	struct prior *prior;
	double rate[RATE_CLASSES]; /* each gamma distribution's rate parameter */
	/* Logarithms of rate + 2^order, and of rate, which every likelihood needs. */
	double log_exposure[ORDERS][RATE_CLASSES], log_rate[RATE_CLASSES];
	float log_split[ORDERS], log_whole[ORDERS];
	struct cell cells[ORDERS][CELLS + 1];
	/* All pieces of one order that hold no sample are alike, so they are computed once. */
	struct piece empty[ORDERS];
	float empty_expected[ORDERS];
	/* Expected numbers of empty pieces and of splits, gathered for the next update. */
	float observed_empty[ORDERS], observed_splits[ORDERS];
	struct piece tree[2 * CHUNK_PAGES]; /* in heap order, for the chunk at hand */
};

/*
 * The starting mixture. Every class up to the mean is equally likely, and each hotter class is half
 * as likely as the one before. The weights sum to about 1.
 */
static float base_weight(int rate_class)
{
	return exp2f(-MAX(rate_class - MEAN_CLASS, 0)) / (MEAN_CLASS + 2);
}

void prior_init(struct prior *prior, float split)
{
	for (int order = 0; order < ORDERS; order++) {
		prior->split[order] = split;
		for (int k = 0; k < RATE_CLASSES; k++)
			prior->mixture[order][k] = base_weight(k);
	}
	prior->split[0] = 0;
	prior->split[CHUNK_ORDER] = 0.5F;
}

static double cell_count(int index)
{
	return expm1((double)index / CELLS_PER_E);
}

/*
 * The steep part of a piece's log-likelihood as a function of its count, by Stirling's formula. The
 * table holds only the smooth remainder, which can be interpolated.
 */
static double trend(double count, double log1p_count, int order)
{
	return count * (log1p_count - order * M_LN2 - 1);
}

/*
 * Each class's likelihood for a uniform piece with `count` samples: a Poisson rate integrated over
 * a gamma distribution. To avoid underflow they are divided by a common factor, whose logarithm is
 * returned.
 */
static double class_likelihoods(const struct estimator *estimator, int order, double count,
				float likelihood[RATE_CLASSES])
{
	double logs[RATE_CLASSES], best = -INFINITY;

	for (int k = 0; k < RATE_CLASSES; k++) {
		logs[k] = GAMMA_SHAPE * estimator->log_rate[k] -
			  (GAMMA_SHAPE + count) * estimator->log_exposure[order][k];
		best = fmax(best, logs[k]);
	}
	for (int k = 0; k < RATE_CLASSES; k++)
		likelihood[k] = logs[k] - best > -50 ? expf(logs[k] - best) : 0;
	return best + lgamma(GAMMA_SHAPE + count) - lgamma(GAMMA_SHAPE);
}

static struct cell *cell_at(struct estimator *estimator, int order, int index)
{
	struct cell *cell = &estimator->cells[order][index];

	if (cell->ready)
		return cell;

	float likelihood[RATE_CLASSES];
	double count = cell_count(index), total = 0, expected = 0;
	double log_factor = class_likelihoods(estimator, order, count, likelihood);

	for (int k = 0; k < RATE_CLASSES; k++) {
		double weight = (double)likelihood[k] * estimator->prior->mixture[order][k];

		total += weight;
		/* The gamma posterior's mean is (shape + count) / (rate + pages). */
		expected += weight * (GAMMA_SHAPE + count) / (estimator->rate[k] + (1 << order));
	}
	cell->ready = true;
	cell->log_likelihood = log_factor + log(total) - trend(count, log1p(count), order);
	cell->expected = expected / total;
	return cell;
}

/*
 * Apply Bayes' rule to one piece: it is either uniform, or split into halves whose joint
 * log-likelihood is `log_halves`.
 */
static void evaluate_piece(struct estimator *estimator, struct piece *piece, int order,
			   float log_halves)
{
	float log1p_count = logf(1 + piece->count);

	piece->position = fminf(log1p_count * CELLS_PER_E, CELLS - 0.001F);

	int index = (int)piece->position;
	float beyond = piece->position - index;
	const struct cell *low = cell_at(estimator, order, index);
	const struct cell *high = cell_at(estimator, order, index + 1);
	float whole = estimator->log_whole[order] + trend(piece->count, log1p_count, order) +
		      low->log_likelihood + beyond * (high->log_likelihood - low->log_likelihood);

	piece->expected = low->expected + beyond * (high->expected - low->expected);
	if (!order) {
		piece->uniform = 1;
		piece->log_likelihood = whole;
		return;
	}

	float split = estimator->log_split[order] + log_halves;
	/* Add the two likelihoods without leaving the log domain. */
	float odds = expf(-fabsf(whole - split));

	piece->uniform = (whole > split ? 1 : odds) / (1 + odds);
	piece->log_likelihood = fmaxf(whole, split) + logf(1 + odds);
}

/* Start the tables afresh from the current prior. */
static void tabulate(struct estimator *estimator)
{
	memset(estimator->cells, 0, sizeof(estimator->cells));
	for (int order = 0; order < ORDERS; order++) {
		struct piece *empty = &estimator->empty[order];
		float below = order ? estimator->empty_expected[order - 1] : 0;

		estimator->log_split[order] = logf(estimator->prior->split[order]);
		estimator->log_whole[order] = log1pf(-estimator->prior->split[order]);
		evaluate_piece(estimator, empty, order, order ? 2 * empty[-1].log_likelihood : 0);
		estimator->empty_expected[order] =
			empty->uniform * empty->expected + (1 - empty->uniform) * below;
		estimator->observed_empty[order] = estimator->observed_splits[order] = 0;
	}
}

struct estimator *estimator_new(struct prior *prior, double mean_count)
{
	struct estimator *estimator = xnew(struct estimator);

	estimator->prior = prior;
	for (int k = 0; k < RATE_CLASSES; k++) {
		estimator->rate[k] = GAMMA_SHAPE / ldexp(mean_count, k - MEAN_CLASS);
		estimator->log_rate[k] = log(estimator->rate[k]);
		for (int order = 0; order < ORDERS; order++)
			estimator->log_exposure[order][k] = log(estimator->rate[k] + (1 << order));
	}
	tabulate(estimator);
	return estimator;
}

void estimator_free(struct estimator *estimator)
{
	free(estimator);
}

float estimator_background(const struct estimator *estimator)
{
	return estimator->empty_expected[CHUNK_ORDER];
}

/*
 * The upward pass. It descends only where there are samples, so its cost grows with their number
 * and not with the chunk's size.
 */
static const struct piece *evaluate_tree(struct estimator *estimator, unsigned node, int order,
					 const struct tally_entry *entries, unsigned length)
{
	struct piece *piece = &estimator->tree[node];

	if (!length)
		return &estimator->empty[order];
	if (!order) {
		piece->count = entries->count;
		evaluate_piece(estimator, piece, 0, 0);
		return piece;
	}

	unsigned half = 0;

	while (half < length && !(entries[half].page >> (order - 1) & 1))
		half++;

	const struct piece *low = evaluate_tree(estimator, 2 * node, order - 1, entries, half);
	const struct piece *high =
		evaluate_tree(estimator, 2 * node + 1, order - 1, entries + half, length - half);

	piece->half = half;
	piece->count = low->count + high->count;
	evaluate_piece(estimator, piece, order, low->log_likelihood + high->log_likelihood);
	return piece;
}

/*
 * The downward pass. `reach` is the probability that every enclosing piece splits, and `above` is
 * what those pieces contribute to the estimate of each page here.
 */
static void distribute_estimates(const struct estimator *estimator, unsigned node, int order,
				 unsigned length, float reach, float above, struct fit *fit)
{
	const struct piece *piece = &estimator->tree[node];
	float here = length ? reach * piece->uniform : 0;
	float own = length ? here * piece->expected : reach * estimator->empty_expected[order];

	fit->pieces += here * fminf(piece->count, 1);
	if (length && order) {
		distribute_estimates(estimator, 2 * node, order - 1, piece->half, reach - here,
				     above + own, fit);
		distribute_estimates(estimator, 2 * node + 1, order - 1, length - piece->half,
				     reach - here, above + own, fit);
		return;
	}
	for (unsigned page = (node << order) - CHUNK_PAGES, left = 1 << order; left;
	     page++, left--) {
		fit->expected[page] = above + own;
		fit->guessed[page] = !length && reach > 0.5F;
	}
}

void estimator_fit(struct estimator *estimator, const struct tally_entry *entries, unsigned length,
		   struct fit *fit)
{
	evaluate_tree(estimator, 1, CHUNK_ORDER, entries, length);
	fit->pieces = 0;
	distribute_estimates(estimator, 1, CHUNK_ORDER, length, 1, 0, fit);
}

/* The E step: add up the expected numbers of uniform pieces and of splits. */
static void accumulate_tree(struct estimator *estimator, unsigned node, int order, unsigned length,
			    float reach)
{
	const struct piece *piece = &estimator->tree[node];

	if (!length) {
		estimator->observed_empty[order] += reach;
		return;
	}

	int index = (int)piece->position;
	float here = reach * piece->uniform, beyond = piece->position - index;

	estimator->cells[order][index].observed += here * (1 - beyond);
	estimator->cells[order][index + 1].observed += here * beyond;
	reach -= here;
	if (!order || reach < NEGLIGIBLE)
		return;
	estimator->observed_splits[order] += reach;
	accumulate_tree(estimator, 2 * node, order - 1, piece->half, reach);
	accumulate_tree(estimator, 2 * node + 1, order - 1, length - piece->half, reach);
}

double estimator_accumulate(struct estimator *estimator, const struct tally_entry *entries,
			    unsigned length, float weight)
{
	const struct piece *root = evaluate_tree(estimator, 1, CHUNK_ORDER, entries, length);

	accumulate_tree(estimator, 1, CHUNK_ORDER, length, weight);
	return (double)root->log_likelihood * weight;
}

/* The M step for one order's mixture. Returns the number of uniform pieces seen. */
static float learn_mixture(struct estimator *estimator, int order)
{
	float likelihood[CELLS + 1][RATE_CLASSES], observed[CELLS + 1], pieces = 0;
	float *mixture = estimator->prior->mixture[order];
	int rows = 0;

	for (int index = 0; index <= CELLS; index++) {
		observed[rows] = estimator->cells[order][index].observed;
		if (observed[rows] < NEGLIGIBLE)
			continue;
		pieces += observed[rows];
		class_likelihoods(estimator, order, cell_count(index), likelihood[rows++]);
	}
	for (int step = 0; step < MIXTURE_STEPS; step++) {
		float assigned[RATE_CLASSES] = { 0 };

		for (int row = 0; row < rows; row++) {
			double total = 0;

			for (int k = 0; k < RATE_CLASSES; k++)
				total += (double)mixture[k] * likelihood[row][k];
			for (int k = 0; k < RATE_CLASSES; k++)
				assigned[k] +=
					observed[row] / total * mixture[k] * likelihood[row][k];
		}

		/* Pseudo-counts in the starting shape keep every class possible. */
		float pseudo_count = 1 + pieces * MIN_WEIGHT;

		for (int k = 0; k < RATE_CLASSES; k++)
			mixture[k] = (assigned[k] + pseudo_count * base_weight(k)) /
				     (pieces + pseudo_count);
	}
	return pieces;
}

void estimator_update_prior(struct estimator *estimator)
{
	/* From the top down, because an empty piece that splits makes two more below it. */
	for (int order = CHUNK_ORDER; order >= 0; order--) {
		float empty = estimator->observed_empty[order];
		float empty_splits = empty * (1 - estimator->empty[order].uniform);

		estimator->cells[order][0].observed += empty - empty_splits;

		float whole = learn_mixture(estimator, order);
		float splits = estimator->observed_splits[order] + empty_splits;

		if (!order)
			break;
		estimator->observed_empty[order - 1] += 2 * empty_splits;
		estimator->prior->split[order] =
			CLAMP((splits + 0.5F) / (splits + whole + 1), MIN_CHANCE, 1 - MIN_CHANCE);
	}
	tabulate(estimator);
}
