#include "policies/heat/refit.h"

#include <math.h>

#include "common/hash.h"
#include "policies/heat/level.h"

enum {
	/*
	 * Work for one EM step and for one round of refitting, counted in pages that have samples.
	 * More keeps a large map's estimates fresher, and holds the server's loop for longer.
	 */
	TRAINING_BUDGET = 4000,
	REFIT_BUDGET = 60000,
	/* EM steps in a round whose samples are all new. More converge in fewer rounds. */
	MAX_LEARNING_STEPS = 12,
	/* EM steps that a restarted prior gets before it is compared with the current one. */
	RESTART_STEPS = 5,
	/*
	 * How much higher a restart's log-likelihood must be for it to win. Lower finds scattered
	 * hot pages sooner, and lets noise replace a good prior.
	 */
	RESTART_MARGIN = 10,
	/*
	 * With no more samples than this for each piece, guesses will not be settled soon, so
	 * policies should act on them rather than wait.
	 */
	SPARSE_SAMPLES_PER_PIECE = 2,
};

/* A page's count is dropped once it fades below this much of a sample, to free memory. */
#define FADED 0.03F
/*
 * A chunk is refitted once its count or the gain grows by this factor. Lower is fresher, and
 * slower.
 */
#define REFIT_AFTER 1.2F
/*
 * A chunk whose estimates differ by less than this factor is stored as uniform. Higher saves
 * memory, and hides larger differences.
 */
#define FLAT_RATIO 1.5F
/* The split probability that a restart begins with: nearly every page is a piece of its own. */
#define FINE_SPLIT 0.995F

/* The chunks that a prior is learnt from. Every `stride`-th sampled chunk is used, from `first`. */
struct training_set {
	VEC(const struct chunk *) sampled;
	float unsampled, unit; /* the number of chunks without samples; the map's unit */
	size_t first, stride;
};

static void collect_training_set(const struct heatmap *map, struct training_set *training_set)
{
	double work = 0;

	heatmap_each_chunk(map, chunk, first) {
		if (chunk->tally.length)
			vec_push(&training_set->sampled, chunk);
		else
			training_set->unsampled += (float)chunk->resident / CHUNK_PAGES;
		work += fminf(chunk->tally.length, ceilf(chunk->count / map->gain));
	}
	training_set->unit = map->unit;
	training_set->stride = 1 + (size_t)(work / TRAINING_BUDGET);
	/* Vary the subset from round to round, so that every chunk gets a turn. */
	training_set->first = hash_top(map->total_samples, 32) % training_set->stride;
}

/* Run EM steps. Returns the log-likelihood of the subset before the last update. */
static double learn(const struct training_set *training_set, struct estimator *estimator, int steps)
{
	struct tally_entry entries[CHUNK_PAGES];
	double score = 0;

	while (steps--) {
		score = estimator_accumulate(estimator, NULL, 0, training_set->unsampled);
		for (size_t i = training_set->first; i < training_set->sampled.count;
		     i += training_set->stride) {
			unsigned length = tally_read(&training_set->sampled.items[i]->tally, 0,
						     1 / training_set->unit, entries);

			score += estimator_accumulate(estimator, entries, length,
						      training_set->stride);
		}
		estimator_update_prior(estimator);
	}
	return score / training_set->stride;
}

/*
 * Learn in proportion to the share of samples that are new: much at the start, and a step now and
 * then later.
 *
 * EM finds only a local optimum, and a prior that expects large pieces never discovers single hot
 * pages by small steps. So whenever three quarters of the samples are new, EM is restarted from the
 * other extreme, and the better prior is kept.
 *
 * Returns true if the prior may have changed enough that every chunk should be refitted.
 */
static bool update_prior(struct heatmap *map, double count, double mean_count)
{
	map->samples_since_training += map->round_samples;
	map->samples_since_restart += map->round_samples;

	int steps = (int)(MAX_LEARNING_STEPS * fmin(map->samples_since_training / count, 1));

	if (!steps)
		return false;

	struct training_set training_set = { 0 };
	struct estimator *estimator = estimator_new(&map->prior, mean_count);

	collect_training_set(map, &training_set);

	double score = learn(&training_set, estimator, steps);

	map->samples_since_training = 0;
	if (map->samples_since_restart >= count * 0.75) {
		struct prior restart;

		prior_init(&restart, FINE_SPLIT);
		estimator_free(estimator);
		estimator = estimator_new(&restart, mean_count);
		if (learn(&training_set, estimator, RESTART_STEPS) > score + RESTART_MARGIN) {
			map->prior = restart;
			steps = RESTART_STEPS;
		}
		map->samples_since_restart = 0;
	}
	estimator_free(estimator);
	vec_free(&training_set.sampled);
	return steps > 1;
}

static void store_levels(struct chunk *chunk, const struct fit *fit, float unit)
{
	const float *expected = fit->expected;
	uint8_t levels[CHUNK_PAGES];
	float least = expected[0], most = least, sum = 0;

	for (unsigned page = 0; page < CHUNK_PAGES; page++) {
		least = MIN(least, expected[page]);
		most = MAX(most, expected[page]);
		sum += expected[page];
		/*
		 * Round to every other level, which makes longer runs and frees the low bit. The
		 * factor is half a level, 2^(1/8), and offsets the rounding down.
		 */
		levels[page] = (level_of(expected[page] * unit * 1.09F) & ~LEVEL_GUESSED) |
			       fit->guessed[page];
	}
	if (most < FLAT_RATIO * least)
		plane_fill(&chunk->level, level_of(sum / CHUNK_PAGES * unit));
	else
		plane_store(&chunk->level, levels);
}

/* Drop a chunk's faded counts and fit it again. Returns the work done. */
static unsigned refit_chunk(struct heatmap *map, struct estimator *estimator, struct chunk *chunk)
{
	struct tally_entry entries[CHUNK_PAGES];
	struct fit fit;
	float count = 0;
	unsigned length = tally_read(&chunk->tally, FADED * map->gain, 1, entries);

	tally_replace(&chunk->tally, entries, length);
	for (unsigned i = 0; i < length; i++) {
		count += entries[i].count;
		entries[i].count /= map->unit;
	}
	chunk->stall_ns *= count / chunk->count;
	chunk->count = chunk->fitted_count = count;
	chunk->fitted_gain = map->gain;
	estimator_fit(estimator, entries, length, &fit);
	chunk->fitted_pieces = fit.pieces;
	store_levels(chunk, &fit, map->unit);
	return length + 8;
}

static bool needs_refit(const struct heatmap *map, const struct chunk *chunk, bool prior_changed)
{
	return chunk->tally.length &&
	       (prior_changed || chunk->count > REFIT_AFTER * chunk->fitted_count ||
		map->gain > REFIT_AFTER * chunk->fitted_gain);
}

/* Refit stale chunks, round robin within the budget, and recompute the map's totals. */
static void refit(struct heatmap *map, struct estimator *estimator, bool prior_changed)
{
	size_t start = map->refit_from, work = 0;

	map->count = map->stall_ns = map->pieces = 0;
	for (size_t i = 0; i < map->blocks.count; i++) {
		size_t position = (start + i) % map->blocks.count;
		struct chunk *chunks = map->blocks.items[position].chunks;
		bool in_budget = work < REFIT_BUDGET;

		for (struct chunk *chunk = chunks; chunk < chunks + BLOCK_CHUNKS; chunk++) {
			if (in_budget && needs_refit(map, chunk, prior_changed))
				work += refit_chunk(map, estimator, chunk);
			map->count += chunk->count;
			map->stall_ns += chunk->stall_ns;
			map->pieces += chunk->fitted_pieces;
		}
		if (in_budget)
			map->refit_from = position + 1;
	}
	map->background = estimator_background(estimator) * map->unit;
}

void heatmap_refit(struct heatmap *map)
{
	double count = fmax(map->count / map->gain, 1);
	double mean_count = fmax(map->count / map->unit, 1) /
			    MAX(map->pages[PLACE_FAST] + map->pages[PLACE_SLOW], CHUNK_PAGES);
	bool prior_changed = update_prior(map, count, mean_count);
	struct estimator *estimator = estimator_new(&map->prior, mean_count);

	refit(map, estimator, prior_changed);
	estimator_free(estimator);

	map->expects_more_samples = map->observed_s < map->min_half_life_s ||
				    count > SPARSE_SAMPLES_PER_PIECE * map->pieces;
}
