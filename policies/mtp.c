/*
 * mtp.c - the placement of "Memory Tiering in Python Virtual Machine": ten exponential buckets,
 * and a threshold between them that gives way when the slow tier's pages grow less eager.
 *
 * Heat is a page's value, which its shim or the heat map has already cooled (equation 1). Policies
 * see no hardware counters, so equations 2 and 3 use stand-ins: the share of CPU time spent
 * stalled for the LLC miss ratio, and the heat of the slow pages for the slow tier's bandwidth.
 */
#include <math.h>

#include "policies/ranking.h"

enum {
	BUCKETS = 10,
	/* The history that z-scores are taken against, and the limit on their size. */
	REMEMBERED_ROUNDS = 16,
	MAX_SCORE = 4
};

/*
 * A flat history has no deviation, so the deviation is taken to be at least this share of the mean.
 * Lower reacts to smaller changes, and to noise.
 */
#define MIN_DEVIATION 0.02

struct series {
	double values[REMEMBERED_ROUNDS];
	size_t count;
};

struct mtp {
	struct series misses, bandwidth;
	double eagerness;
};

struct histogram {
	uint64_t fast[BUCKETS], slow[BUCKETS];
	double slow_heat;
};

struct thresholds {
	float unit;
	int promote_from, demote_below; /* buckets */
};

/* Bucket n holds [2^n, 2^(n+1)) units, and the outer two hold whatever lies beyond. */
static int bucket_of(float heat, float unit)
{
	return heat < 2 * unit ? 0 : MIN(ilogbf(heat / unit), BUCKETS - 1);
}

static struct histogram build_histogram(const struct curve *curve, float unit)
{
	struct histogram histogram = { 0 };

	for (int level = 0; level < LEVELS; level++) {
		int bucket = bucket_of(level_number(level), unit);

		histogram.fast[bucket] += curve->levels[level].fast;
		histogram.slow[bucket] += curve->levels[level].slow;
		if (bucket > 0)
			histogram.slow_heat += level_number(level) * curve->levels[level].slow;
	}
	return histogram;
}

/* The first bucket at which free room and colder fast pages can take the hotter slow ones. */
static int most_eager_threshold(const struct histogram *histogram, int64_t room)
{
	int threshold = 0;

	for (int bucket = 0; bucket < BUCKETS; bucket++)
		room -= (int64_t)histogram->slow[bucket];
	do {
		room += (int64_t)(histogram->fast[threshold] + histogram->slow[threshold]);
		threshold++;
	} while (room < 0 && threshold < BUCKETS);
	return threshold;
}

/* Equation 3. The value then joins the series. */
static double z_score(struct series *series, double value)
{
	size_t count = MIN(series->count, REMEMBERED_ROUNDS);
	double mean = 0, variance = 0;

	for (size_t i = 0; i < count; i++)
		mean += series->values[i] / count;
	for (size_t i = 0; i < count; i++)
		variance += pow(series->values[i] - mean, 2) / count;
	series->values[series->count++ % REMEMBERED_ROUNDS] = value;

	double deviation = fmax(sqrt(variance), MIN_DEVIATION * fmax(mean, value));

	if (count == 0 || fabs(value - mean) <= deviation * 1e-6)
		return 0;
	return CLAMP((value - mean) / deviation, -MAX_SCORE, MAX_SCORE);
}

/* Equation 2, except that two falling scores do not multiply into eagerness. */
static double measure_eagerness(struct mtp *mtp, const struct heatmap *map, double slow_heat)
{
	double resident = map->pages[PLACE_FAST] + map->pages[PLACE_SLOW];
	double misses =
		z_score(&mtp->misses, map->busy_rate > 0 ? map->stall_rate / map->busy_rate : 0);
	double bandwidth = z_score(&mtp->bandwidth, slow_heat);
	double size = map->pages[PLACE_FAST] / fmax(resident, 1) * fabs(misses * bandwidth);

	return misses > 0 && bandwidth > 0 ? size : -size;
}

/* A whole doubling must separate the two, or pages near a bucket's edge would swap for ever. */
static bool crosses_threshold(const struct move *in, const struct move *out, const void *context)
{
	const struct thresholds *thresholds = context;

	if (bucket_of(in->rank, thresholds->unit) < thresholds->promote_from)
		return false;
	return !out || (bucket_of(out->rank, thresholds->unit) < thresholds->demote_below &&
			2 * out->rank < in->rank);
}

static void propose(void *state, const struct heatmap *map, const struct budget *budget,
		    struct proposals *proposals)
{
	struct mtp *mtp = state;
	float unit = break_even(&budget->costs);
	struct histogram histogram = build_histogram(budget->curve, unit);
	uint64_t room = subtract_or_zero(budget->fast_limit, map->pages[PLACE_FAST]);
	int threshold = most_eager_threshold(&histogram, (int64_t)MIN(room, INT64_MAX / 2));
	double eagerness = measure_eagerness(mtp, map, histogram.slow_heat);
	/* The bucket below the threshold does not fit whole, but may take what room is left. */
	struct thresholds thresholds = { .unit = unit,
					 .promote_from = MAX(threshold - 1, 1),
					 .demote_below = threshold - (eagerness < mtp->eagerness) };
	struct ranking ranking;

	mtp->eagerness = eagerness;
	rank_by_value(&ranking, map, budget);
	ranking_trade(&ranking, map, budget, crosses_threshold, &thresholds, proposals);
	ranking_free(&ranking);
}

static void *create(const char *settings, char *error, size_t size)
{
	if (!*settings)
		return xnew(struct mtp);
	snprintf(error, size, "policy 'mtp' has no settings");
	return NULL;
}

static const struct policy mtp_policy = {
	.name = "mtp",
	.summary =
		"trades pages across a threshold in a histogram of their heat, as eagerness allows",
	.create = create,
	.destroy = free,
	.propose = propose,
};
REGISTER_POLICY(mtp_policy);
