/*
 * hotness.c - placement by frequency, after Memtis: pages fall into exponential bins by their
 * count of samples, and the top bins that fit in the fast tier are hot.
 */
#include <math.h>

#include "policies/ledger/ledger.h"
#include "policies/settings.h"

enum {
	BINS = 16
};

struct hotness {
	double cooling_samples;
	struct ledger ledger;
	uint64_t uncooled;
};

static void observe(void *state, const struct heatmap *map unused_parameter,
		    const struct sample *samples, size_t count)
{
	struct hotness *hotness = state;

	for (size_t i = 0; i < count; i++) {
		struct ledger_entry *entry =
			ledger_entry(&hotness->ledger, samples[i].address >> PAGE_SHIFT);

		/* So that a huge page, which is ranked by its mean, gains one for each sample. */
		if (entry)
			entry->score += CHUNK_PAGES;
	}
	hotness->uncooled += count;
	if (hotness->uncooled >= hotness->cooling_samples) {
		ledger_scale(&hotness->ledger, 0.5F);
		hotness->uncooled = 0;
	}
}

static float bin_of(struct ledger_entry entry, enum place place unused_parameter,
		    const void *context unused_parameter)
{
	return MIN(ilogbf(entry.score + 1), BINS - 1);
}

/* The lowest bin such that it and all above it fit in `room`. */
static int lowest_hot_bin(const struct ranking *ranking, uint64_t room)
{
	uint64_t histogram[BINS] = { 0 }, hot_pages = 0;
	int hot = BINS;

	vec_each(move, &ranking->best_slow)
		histogram[(int)move->rank] += move->pages;
	vec_each(move, &ranking->worst_fast)
		histogram[(int)move->rank] += move->pages;
	/* The top bin is hot even if it does not fit. */
	do
		hot_pages += histogram[--hot];
	while (hot > 1 && hot_pages + histogram[hot - 1] <= room);
	return hot;
}

/* Victims come coldest first, so a warm one is reached only when the cold have run out. */
static bool is_hotter(const struct move *in, const struct move *out, const void *context)
{
	int hot = *(const int *)context;

	return in->rank >= hot && (!out || out->rank < hot);
}

static void propose(void *state, const struct heatmap *map, const struct budget *budget,
		    struct proposals *proposals)
{
	struct hotness *hotness = state;
	struct ranking ranking;

	ledger_prune(&hotness->ledger, map);
	ledger_rank(&hotness->ledger, map, bin_of, NULL, &ranking);

	int hot = lowest_hot_bin(&ranking,
				 subtract_or_zero(budget->fast_limit, budget->curve->fixed_fast));

	ranking_trade(&ranking, map, budget, is_hotter, &hot, proposals);
	ranking_free(&ranking);
}

static void *create(const char *text, char *error, size_t size)
{
	struct hotness hotness = { .cooling_samples = 2000000 };
	const struct policy_setting period = {
		"cooling-samples", "a number above 0", 1, 1e18, false, &hotness.cooling_samples
	};

	if (!policy_settings_parse(text, &period, 1, error, size))
		return NULL;
	return xmemdup(&hotness, sizeof(hotness));
}

static void destroy(void *state)
{
	struct hotness *hotness = state;

	ledger_free(&hotness->ledger);
	free(hotness);
}

static const struct policy hotness_policy = {
	.name = "hotness",
	.summary = "keeps the most often sampled pages fast, whatever they cost",
	.create = create,
	.destroy = destroy,
	.observe = observe,
	.propose = propose,
};
REGISTER_POLICY(hotness_policy);
