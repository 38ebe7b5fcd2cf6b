#include "policies/heat/touches.h"

#include <math.h>

/*
 * A page's byte is the share of the looks that found it touched, out of 256; 0 if there was none.
 */
enum {
	EVEN_CHANCE = 128,
	/* From here on the bits only say that it is hot, and the samples say how hot. */
	NEARLY_ALWAYS = 216,
	OFTEN = 100,
	/* Over the number of looks, this is a little under the share that two touches give. */
	TOUCHED_TWICE = 450,
	/* More ranks a steady program better, and follows a changing one later. */
	REMEMBERED_LOOKS = 16,
	MIN_LOOKS = 3,
	/* Of the pages that were expected to be touched. A longer window alone doubles them. */
	WAKING_RATIO = 3,
	WAKING_PAGES = 32,
	OUTDATED_S = 3600,
	SURELY_IDLE_S = 60,
	PRICE_HALF_LIFE_S = 8,
	MIN_SAMPLES = 20,
	/* Times what the bits say: such a page has just become hot, or stays in the TLB. */
	STANDS_OUT = 8,

	/*
	 * The samples are thin with fewer than this for each piece, and scattered with more pieces.
	 */
	THIN_SAMPLES = 8,
	SCATTERED_PIECES = 2, /* for each chunk */
};

/*
 * A bit does not show how many lines a touch has read. Lower gives up more of the pages that are
 * seldom touched, and understates more the cost of those that are then read whole.
 */
#define MIN_EXPOSURE 0.05F

/* Touches for each look, were they to come at random. */
static float rate_of(uint8_t share)
{
	static float rates[256];

	if (rates[share] <= 0)
		rates[share] = -log1pf(-share / 256.0F);
	return rates[share];
}

static float priced_rate(uint8_t share)
{
	return share && share < NEARLY_ALWAYS ? rate_of(share) : 0;
}

/* Then the earlier looks are of another phase, and would take too long to be outweighed. */
static bool has_woken(const struct chunk *chunk, const uint8_t touches[CHUNK_PAGES])
{
	unsigned seen = 0, expected = 0;

	for (unsigned page = 0; page < CHUNK_PAGES; page++) {
		seen += touches[page] == TOUCH_SEEN;
		expected += plane_get(&chunk->touches, page) ?: EVEN_CHANCE;
	}
	return seen > WAKING_RATIO * expected / 256 + WAKING_PAGES;
}

void heatmap_note_touches(struct heatmap *map, uint64_t first, const uint8_t touches[CHUNK_PAGES])
{
	struct chunk *chunk = heatmap_find(map, first);
	uint8_t shares[CHUNK_PAGES];
	float sum = 0;

	if (!chunk)
		return;
	chunk->looks = has_woken(chunk, touches) ? 1 : MIN(chunk->looks + 1, REMEMBERED_LOOKS);
	for (unsigned page = 0; page < CHUNK_PAGES; page++) {
		int share = plane_get(&chunk->touches, page),
		    seen = touches[page] == TOUCH_SEEN ? 255 : 1;

		/* The even chance that a page starts from counts for half a look. */
		if (touches[page] != TOUCH_UNKNOWN)
			share = share ? share + 2 * (seen - share) / (2 * chunk->looks + 1)
				      : (EVEN_CHANCE + 2 * seen) / 3;
		shares[page] = share;
		sum += chunk->huge ? 0 : priced_rate(share);
	}
	plane_store(&chunk->touches, shares);
	map->touches.rate += sum - chunk->touch_rate;
	chunk->touch_rate = sum;
	chunk->looked_at_s = map->observed_s;
}

bool heatmap_wants_touches(const struct heatmap *map, bool has_budget)
{
	double pages = map->pages[PLACE_FAST] + map->pages[PLACE_SLOW],
	       count = map->count / map->gain;

	/* A budget is spent on the coldest pages, of which even many samples say little. */
	if (has_budget)
		return count >= 1 && count < THIN_SAMPLES * pages;
	return map->pieces > SCATTERED_PIECES * pages / CHUNK_PAGES &&
	       count < THIN_SAMPLES * map->pieces;
}

static float slowness_of(const struct heatmap *map, uint8_t state)
{
	return (state & PLACE_MASK) == PLACE_SLOW ? map->touches.slowness : 1;
}

void heatmap_weigh_touches(struct heatmap *map, double slowness, bool has_budget)
{
	map->touches.slowness = slowness;
	map->touches.is_outranked =
		!has_budget && map->count / map->gain > THIN_SAMPLES * map->pieces;
}

void touches_observe(struct heatmap *map, const struct chunk *chunk, const struct sample *sample)
{
	unsigned page = (sample->address >> PAGE_SHIFT) % CHUNK_PAGES;

	if (chunk->huge || priced_rate(plane_get(&chunk->touches, page)) <= 0)
		return;
	map->touches.samples++;
	map->touches.stall_ns +=
		sample->stall_ns / slowness_of(map, plane_get(&chunk->state, page));
}

void touches_pass_time(struct heatmap *map, double seconds)
{
	__auto_type touches = &map->touches;

	if (touches->rate <= 0)
		return;

	double fade = exp2(-seconds / PRICE_HALF_LIFE_S);

	touches->rate_s += touches->rate * seconds;
	if (touches->samples >= MIN_SAMPLES / 2.0)
		touches->price = touches->stall_ns / touches->rate_s;
	if (touches->samples < MIN_SAMPLES)
		return;
	touches->samples *= fade;
	touches->stall_ns *= fade;
	touches->rate_s *= fade;
}

void touches_refine(const struct heatmap *map, const struct chunk *chunk, unsigned page,
		    bool sampled, struct run *run)
{
	uint8_t share = plane_get(&chunk->touches, page);

	if (!share || map->observed_s - chunk->looked_at_s > OUTDATED_S)
		return;
	/* A watcher that sees only regions takes scattered, lukewarm pages for idle. */
	if (share >= MIN(OFTEN, TOUCHED_TWICE / chunk->looks) && run->idle_s < SURELY_IDLE_S)
		run->idle_s = 0;
	/* One bit for a huge page says nothing of its rate. */
	if (chunk->huge || chunk->looks < MIN_LOOKS || map->touches.is_outranked)
		return;
	run->exposure = CLAMP(rate_of(share) / rate_of(NEARLY_ALWAYS), MIN_EXPOSURE, 1);
	if (map->touches.price <= 0)
		return;

	float stall = rate_of(share) * map->touches.price * slowness_of(map, run->state);

	if (share >= NEARLY_ALWAYS || (sampled && run->stall > STANDS_OUT * stall))
		stall = fmaxf(stall, run->stall);
	run->stall = stall;
	run->guessed = false;
}
