#include "policies/heat/touches.h"

#include <math.h>

/*
 * A page's byte is the share of scans that found it touched, out of 256. It is 0 if no scan has
 * seen the page.
 */
enum {
	EVEN_CHANCE = 128,
	/* Above this share the bits only say that a page is hot, and the samples say how hot. */
	NEARLY_ALWAYS = 216,
	/*
	 * A page is not taken for idle if its share is at least OFTEN, or if two scans found it
	 * touched.
	 */
	OFTEN = 100,
	/*
	 * Divided by the number of scans, this is a little under the share that two touches give.
	 */
	TOUCHED_TWICE = 450,
	/*
	 * The length of the moving average. More ranks a steady program better, and follows a
	 * changing one later.
	 */
	REMEMBERED_SCANS = 16,
	/* Fewer scans than this give no rate. */
	MIN_SCANS = 3,
	/*
	 * A chunk has become active if it has this many times the expected touched pages, plus
	 * WAKING_PAGES. The ratio must exceed 2, since doubling the window alone can double them.
	 */
	WAKING_RATIO = 3,
	WAKING_PAGES = 32,
	/* Scans older than this are ignored. */
	OUTDATED_S = 3600,
	/* Scans do not contradict a watcher that has seen a page idle for this long. */
	SURELY_IDLE_S = 60,
	/*
	 * The price of a touch is a moving average, which fades only while it rests on MIN_SAMPLES.
	 */
	PRICE_HALF_LIFE_S = 8,
	MIN_SAMPLES = 20,
	/*
	 * The samples win for a page whose sampled stall is this many times what the bits say. Such
	 * a page has just become hot, or stays in the TLB.
	 */
	STANDS_OUT = 8,

	/*
	 * Scans are wanted while there are fewer than THIN_SAMPLES samples for each piece, and more
	 * than SCATTERED_PIECES pieces in each chunk. A higher first or a lower second scans more
	 * processes, which costs CPU time.
	 */
	THIN_SAMPLES = 8,
	SCATTERED_PIECES = 2,
};

/*
 * The least exposure of a page. An accessed bit does not show how many cache lines a touch has
 * read. Lower demotes more of the pages that are seldom touched, and understates the cost of those
 * that are then read whole.
 */
#define MIN_EXPOSURE 0.05F

/* Touches in one scan's window, if they come at random: share = 1 - exp(-rate). */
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

/*
 * Whether far more pages were touched than the history predicts. The earlier scans are then of
 * another phase, and would take too long to be outweighed.
 */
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
	chunk->scans = has_woken(chunk, touches) ? 1 : MIN(chunk->scans + 1, REMEMBERED_SCANS);
	for (unsigned page = 0; page < CHUNK_PAGES; page++) {
		int share = plane_get(&chunk->touches, page),
		    seen = touches[page] == TOUCH_SEEN ? 255 : 1;

		/* A page starts from an even chance, which counts for half a scan. */
		if (touches[page] != TOUCH_UNKNOWN && !share)
			share = (EVEN_CHANCE + 2 * seen) / 3;
		else if (touches[page] != TOUCH_UNKNOWN)
			share += 2 * (seen - share) / (2 * chunk->scans + 1);
		shares[page] = share;
		sum += chunk->huge ? 0 : priced_rate(share);
	}
	plane_store(&chunk->touches, shares);
	map->touches.rate += sum - chunk->touch_rate;
	chunk->touch_rate = sum;
	chunk->scanned_at_s = map->observed_s;
}

bool heatmap_wants_touches(const struct heatmap *map, bool has_budget)
{
	double pages = map->pages[PLACE_FAST] + map->pages[PLACE_SLOW],
	       count = map->count / map->gain;

	/*
	 * A slowdown budget is spent on the coldest pages, of which even many samples say little.
	 */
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
	map->touches.samples_suffice =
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

	if (!share || map->observed_s - chunk->scanned_at_s > OUTDATED_S)
		return;
	/* A watcher that sees only regions takes scattered, lukewarm pages for idle. */
	if (share >= MIN(OFTEN, TOUCHED_TWICE / chunk->scans) && run->idle_s < SURELY_IDLE_S)
		run->idle_s = 0;
	/* One bit for a huge page says nothing of its rate. */
	if (chunk->huge || chunk->scans < MIN_SCANS || map->touches.samples_suffice)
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
