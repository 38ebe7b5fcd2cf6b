#include "policies/dwell.h"

#include <math.h>

enum {
	LINE_BYTES = 64,
	/*
	 * Samples this close together are one visit. Wider finds larger tiles, and mistakes streams
	 * for them.
	 */
	NEAR_BYTES = 16 << 10,
	/*
	 * The estimate starts as if this many samples had all missed. More waits for more bursts
	 * before it believes in hits.
	 */
	PRIOR_SAMPLES = 8,
	/* Likewise, the slow tier's estimate starts from this many samples of the overall one. */
	SLOW_PRIOR_SAMPLES = 4,
};

/*
 * What is kept of the counts at each burst. Lower follows a change of phase sooner, and is noisier.
 */
#define DECAY_PER_BURST 0.98
/*
 * A floor, since page walks and queueing can make a miss many times longer than its tier's latency.
 * Lower demotes more memory under a small budget, and relies more on that latency being right.
 */
#define MIN_SLOW_MISS_SHARE 0.08

static int by_address(const void *left, const void *right)
{
	return COMPARE(((const struct sample *)left)->address,
		       ((const struct sample *)right)->address);
}

static double miss_share(const struct sample *visit, size_t count, float latency_ns)
{
	if (count < 2)
		return 1;

	/* A few random points span less than the range they came from, so widen their span. */
	double bytes = (visit[count - 1].address - visit[0].address) * (count + 1.0) / (count - 1);

	return fmin((1 + bytes / LINE_BYTES) * latency_ns / ((count - 1) * visit->stall_ns), 1);
}

/*
 * Small, hot data always looks like a long stay, and says nothing about other memory. So a place
 * counts only the first time that it is seen.
 */
static bool is_revisit(struct dwell *dwell, const struct sample *visit, size_t count)
{
	for (unsigned i = 0; i < REMEMBERED_VISITS; i++)
		if (dwell->visits[i] + NEAR_BYTES >= visit[0].address &&
		    dwell->visits[i] <= visit[count - 1].address + NEAR_BYTES)
			return true;
	dwell->visits[dwell->next_visit++ % REMEMBERED_VISITS] = visit[count / 2].address;
	return false;
}

static void tally(struct dwell_tally *tally, double samples, double share)
{
	tally->samples += samples;
	tally->missed += samples * share;
}

static void fade(struct dwell_tally *tally)
{
	tally->samples *= DECAY_PER_BURST;
	tally->missed *= DECAY_PER_BURST;
}

void dwell_observe(struct dwell *dwell, const struct heatmap *map, const struct costs *costs,
		   struct sample *burst, size_t count)
{
	qsort(burst, count, sizeof(*burst), by_address);
	fade(&dwell->anywhere);
	fade(&dwell->slow);
	for (size_t first = 0, end; first < count; first = end) {
		const struct sample *visit = burst + first;
		size_t slow = 0;

		for (end = first;
		     end < count &&
		     (end == first || burst[end].address - burst[end - 1].address <= NEAR_BYTES);
		     end++)
			slow += heatmap_place(map, burst[end].address >> PAGE_SHIFT) == PLACE_SLOW;

		double share =
			miss_share(visit, end - first, slow ? costs->slow_ns : costs->fast_ns);

		tally(&dwell->slow, slow, share);
		if (end - first == 1 || !is_revisit(dwell, visit, end - first))
			tally(&dwell->anywhere, end - first, share);
	}
}

double dwell_miss_share(const struct dwell *dwell)
{
	return (dwell->anywhere.missed + PRIOR_SAMPLES) / (dwell->anywhere.samples + PRIOR_SAMPLES);
}

double dwell_slow_miss_share(const struct dwell *dwell)
{
	return fmax((dwell->slow.missed + SLOW_PRIOR_SAMPLES * dwell_miss_share(dwell)) /
			    (dwell->slow.samples + SLOW_PRIOR_SAMPLES),
		    MIN_SLOW_MISS_SHARE);
}
