/*
 * samples.c - counting samples and letting them fade.
 *
 * Counts decay exponentially. Rather than shrink every count each round, the map raises the weight
 * of new samples (the gain), and rescales everything only when the gain grows large. Decay is
 * driven by the arrival of samples and limited by time, so sparse evidence lasts longer.
 */
#include <math.h>

#include "policies/heat/evidence.h"
#include "policies/heat/level.h"
#include "policies/heat/refit.h"
#include "policies/heat/touches.h"

enum {
	/* For the map's total stall rate and CPU rate. Shorter reacts sooner, and is noisier. */
	RATE_HALF_LIFE_S = 4,
	/*
	 * A half-life lasts until it has brought this many samples for each piece, within the two
	 * bounds. More ranks a steady program better, and follows a changing one later.
	 */
	SAMPLES_PER_PIECE = 4,
	MIN_SAMPLES = 1000,
	MAX_SAMPLES = 250000,
	FIRST_SAMPLES = 2500, /* it takes about this many to learn the size of the pieces */
	/* The gain is brought back down once it passes 2^16, well within the scale of level.h. */
	RESCALE_DOUBLINGS = 16,
	RECENT_SPEED = 8, /* recent counts fade this much faster than the fastest ordinary ones */
	/* A chunk needs more than this many recent samples before a change in it is believed. */
	SIGNIFICANT = 2,
	/* A chunk is newly hot if it draws this many times its usual share of the samples. */
	NOVEL_RATIO = 2,
	PREFETCHED = 32,
	PLACE_STRIDE = 8, /* one sample in so many has its place looked up */
};

/* The least that a sample counts for, however short its stall. */
#define MIN_WEIGHT 0.125F
/*
 * Samples are kept longer while more than this share of them hits slow pages that are not newly
 * hot. Lower finds scattered hot pages in more programs, and follows changes later in them.
 */
#define UNEXPLAINED_SLOW_SHARE 0.2
/*
 * A change of phase is declared after this fraction of a half-life. Shorter frees the old hot set
 * sooner, and mistakes more bursts for changes.
 */
#define PHASE_CHANGE_DELAY 0.35

/* A large map is not in the cache; this lets a group's misses overlap. */
static void prefetch(struct heatmap *map, const struct sample *samples, size_t count)
{
	for (size_t i = 0; i < count; i++)
		__builtin_prefetch(&heatmap_chunk(map, samples[i].address >> PAGE_SHIFT)->tally);
	for (size_t i = 0; i < count; i++) {
		uint64_t page = samples[i].address >> PAGE_SHIFT;

		tally_prefetch(&heatmap_chunk(map, page)->tally, page % CHUNK_PAGES);
	}
}

/*
 * A timer's samples all weigh the same, while a PMU's weigh less the less they stalled. No sample
 * counts for more than one, or the estimator would take it for several hits on one page.
 */
void heatmap_add_samples(struct heatmap *map, const struct sample *samples, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		map->round_stall_ns += samples[i].stall_ns;
		map->round_squared_ns += (double)samples[i].stall_ns * samples[i].stall_ns;
	}
	map->round_samples += count;
	map->total_samples += count;

	/*
	 * The reciprocal of the round's mean stall, weighted by stall. Equal samples all get weight
	 * 1.
	 */
	float per_ns = map->round_squared_ns > 0 ? map->round_stall_ns / map->round_squared_ns : 0;
	float stall_gain = map->gain * map->pace;

	for (const struct sample *sample = samples; sample < samples + count; sample++) {
		uint64_t page = sample->address >> PAGE_SHIFT;
		size_t done = sample - samples;

		if (done % PREFETCHED == 0)
			prefetch(map, sample, MIN(count - done, PREFETCHED));

		struct chunk *chunk = heatmap_chunk(map, page);
		float weight = CLAMP(sample->stall_ns * per_ns, MIN_WEIGHT, 1);

		tally_add(&chunk->tally, page % CHUNK_PAGES, map->gain * weight);
		chunk->count += map->gain * weight;
		chunk->stall_ns += stall_gain * sample->stall_ns;
		chunk->recent += weight;
		if (chunk->scans)
			touches_observe(map, chunk, sample);
		chunk->sampled_at_s = map->observed_s;
		if (evidence_is_reported_idle(plane_get(&chunk->evidence, page % CHUNK_PAGES)))
			chunk->contradicted_at_s = map->observed_s;
		map->count += map->gain * weight;
		map->stall_ns += stall_gain * sample->stall_ns;
		map->recent += weight;
		if ((map->total_samples - count + done) % PLACE_STRIDE == 0 &&
		    (plane_get(&chunk->state, page % CHUNK_PAGES) & PLACE_MASK) == PLACE_SLOW)
			map->recent_slow += weight * PLACE_STRIDE;
	}
}

void heatmap_change_pace(struct heatmap *map, double factor)
{
	map->pace *= factor;
}

static void update_rates(struct heatmap *map, double seconds, double busy_s)
{
	double fresh = 1 - exp2(-seconds / RATE_HALF_LIFE_S);

	/* Dividing by the weight so far keeps the first rounds from looking slow. */
	map->rate_weight += fresh * (1 - map->rate_weight);
	fresh /= map->rate_weight;
	map->stall_rate += fresh * (map->round_stall_ns / seconds - map->stall_rate);
	map->busy_rate += fresh * (busy_s * 1e9 / seconds - map->busy_rate);
}

/* Divide everything that a chunk has counted by 2^halvings. */
static void scale_chunk(struct chunk *chunk, int halvings)
{
	const float scale = 1.0F / (1 << halvings);
	struct tally_entry entries[CHUNK_PAGES];
	uint8_t lowered[LEVELS];

	for (int level = 0; level < LEVELS; level++)
		lowered[level] = MAX(level - halvings * LEVELS_PER_DOUBLING, 0);
	tally_replace(&chunk->tally, entries, tally_read(&chunk->tally, 0, scale, entries));
	plane_translate(&chunk->level, 0, CHUNK_PAGES, lowered);
	chunk->count *= scale;
	chunk->stall_ns *= scale;
	chunk->fitted_count *= scale;
	chunk->fitted_gain *= scale;
}

/* Shrink the gain and every count alike, which changes no estimate. */
static void rescale(struct heatmap *map)
{
	const float scale = 1.0F / (1 << RESCALE_DOUBLINGS);

	heatmap_each_chunk(map, chunk, first)
		if (chunk->tally.length)
			scale_chunk(chunk, RESCALE_DOUBLINGS);
	map->gain *= scale;
	map->count *= scale;
	map->stall_ns *= scale;
	map->gains *= scale;
	map->squared_gains *= scale * scale;
	map->background *= scale;
}

/* Samples fade only as others arrive, so a process that sleeps keeps its ranking. */
static void age(struct heatmap *map, double seconds)
{
	double needed = CLAMP(fmax(SAMPLES_PER_PIECE * map->pieces, map->unexplained_slow_samples),
			      MIN_SAMPLES, MAX_SAMPLES);

	map->gain *=
		exp2(fmin(fmin(seconds / map->min_half_life_s, map->round_samples / needed), 4));
	if (map->gain > 1 << RESCALE_DOUBLINGS)
		rescale(map);
}

/*
 * If many samples keep landing in the slow tier although nothing is newly hot, the hot pieces may
 * be too small to show in so few samples. Samples are then kept longer, until there is about one
 * for each page.
 */
static void track_unexplained_slow(struct heatmap *map, double novel)
{
	if (map->recent_slow - novel > UNEXPLAINED_SLOW_SHARE * map->recent)
		map->unexplained_slow_samples =
			fmin(map->unexplained_slow_samples + map->round_samples,
			     map->pages[PLACE_FAST] + map->pages[PLACE_SLOW]);
	else
		map->unexplained_slow_samples *= 0.75;
}

/*
 * When over a third of the samples have for a while been landing where few did before, the program
 * has changed phase. The chunks that it has left are then cut to an eighth each round, rather than
 * left to fade. A cycle that revisits its memory does not count, as its chunks have a history.
 */
static void detect_phase_change(struct heatmap *map, double seconds)
{
	float fade = exp2(-seconds * RECENT_SPEED / map->min_half_life_s), novel = 0;
	float recent_per_count = map->recent / map->count;
	bool shifted = map->novel_s > map->min_half_life_s * PHASE_CHANGE_DELAY;

	heatmap_each_chunk(map, chunk, first) {
		float usual = chunk->count * recent_per_count;

		if (chunk->recent > SIGNIFICANT && chunk->recent > NOVEL_RATIO * usual)
			novel += chunk->recent;
		if (shifted && usual > SIGNIFICANT && chunk->recent < usual / 4)
			scale_chunk(chunk, 3);
		chunk->recent = chunk->recent > 0.01F ? chunk->recent * fade : 0;
	}
	map->novel_s = novel > map->recent / 3 ? map->novel_s + seconds : 0;
	track_unexplained_slow(map, novel);
	map->recent *= fade;
	map->recent_slow *= fade;
}

static void fit_samples(struct heatmap *map, double seconds)
{
	map->gains += (double)map->round_samples * map->gain;
	map->squared_gains += (double)map->round_samples * map->gain * map->gain;
	map->unit = (2 * map->gain + map->squared_gains / map->gains) / 3;
	detect_phase_change(map, seconds);
	heatmap_refit(map);
	/*
	 * Faded counts look more even than they are, which hides small pieces. So nothing fades
	 * until the first prior has been learnt.
	 */
	if (!map->young)
		age(map, seconds);
}

void heatmap_pass_time(struct heatmap *map, double seconds, double busy_s)
{
	if (seconds <= 0)
		return;
	map->observed_s += seconds;
	map->unfitted_s += seconds;
	update_rates(map, seconds, busy_s);
	touches_pass_time(map, seconds);
	map->round_stall_ns = map->round_squared_ns = 0;
}

void heatmap_fit(struct heatmap *map)
{
	if (map->unfitted_s <= 0)
		return;
	if (map->round_samples)
		fit_samples(map, map->unfitted_s);
	map->young =
		map->observed_s < map->min_half_life_s * 1.25 && map->total_samples < FIRST_SAMPLES;
	map->round_samples = 0;
	map->unfitted_s = 0;
}

void heatmap_advance(struct heatmap *map, double seconds, double busy_s)
{
	heatmap_pass_time(map, seconds, busy_s);
	heatmap_fit(map);
}
