/*
 * pact.c - the policy of "PACT: A Criticality-First Design for Tiered Memory".
 *
 * A slow page's criticality (PAC) is the sum of its samples' stall time. It joins a queue for
 * promotion on reaching the top bin of a histogram, whose bin width follows the Freedman-Diaconis
 * rule on a reservoir of recent values. PACT leaves victims to the kernel's LRU lists; here they
 * are the fast pages that have gone longest without a sample.
 */
#include <math.h>

#include "policies/ledger/ledger.h"
#include "policies/settings.h"

enum {
	/* Quartiles are estimated from this many values. */
	RESERVOIR = 100,
	/* The bin width until the reservoir gives one. */
	FIRST_WIDTH_NS = 400,
	QUEUE_PAGES = 65536,
	COOLING_SAMPLES = 200000,
	SAMPLES_PER_TICK = 16, /* the width is worked out, and the clock moves, this often */
	QUEUED_RANK = 1,       /* and above; other slow pages rank below it */
	LAST_TICK = INT32_MAX,
};

/*
 * With promotions backed up, the width doubles if there are more than this many tracked pages for
 * each queued one, and halves otherwise.
 */
#define CROWDED 0.7

struct pact {
	double bins, cooling, intensity_bytes;

	/*
	 * An entry is marked while its page is queued. Its stamp is when it was queued, or else
	 * last used.
	 */
	struct ledger ledger;
	uint64_t tracked;
	VEC(uint64_t) queue;
	uint64_t backlog; /* queued pages that the last round did not promote */
	uint64_t samples, uncooled;
	uint32_t now;

	float reservoir[RESERVOIR];
	uint64_t offered, seed;
	double width, threshold;
};

/* Reservoir sampling, with a generator of our own so that replays are repeatable. */
static void offer_to_reservoir(struct pact *pact, float pac)
{
	uint64_t slot = pact->offered++;

	pact->seed = pact->seed * 6364136223846793005U + 1442695040888963407U;
	if (slot >= RESERVOIR)
		slot = (pact->seed >> 16) % pact->offered;
	if (slot < RESERVOIR)
		pact->reservoir[slot] = pac;
}

static int rising(const void *a, const void *b)
{
	return COMPARE(*(const float *)a, *(const float *)b);
}

static void adapt_threshold(struct pact *pact)
{
	size_t count = MIN(pact->offered, RESERVOIR);
	float *values = pact->reservoir;

	qsort(values, count, sizeof(*values), rising);
	if (count >= 4 && values[3 * count / 4] > values[count / 4]) {
		pact->width = 2 * (values[3 * count / 4] - values[count / 4]) /
			      cbrt(MAX(pact->tracked, 1));
		if (pact->backlog)
			pact->width *= pact->tracked > CROWDED * pact->backlog ? 2 : 0.5;
	}
	pact->threshold = (pact->bins - 1) * pact->width;
}

static void take_sample(struct pact *pact, const struct heatmap *map, const struct sample *sample)
{
	uint64_t page = sample->address >> PAGE_SHIFT;
	struct ledger_entry *entry = ledger_entry(&pact->ledger, page);

	if (!entry)
		return;
	if (!entry->marked)
		entry->stamp = pact->now;
	if ((heatmap_state(map, page) & PLACE_MASK) != PLACE_SLOW || sample->stall_ns <= 0)
		return;
	pact->tracked += entry->score <= 0;
	pact->uncooled++;
	entry->score += sample->stall_ns;
	offer_to_reservoir(pact, entry->score);
	if (entry->score >= pact->threshold && !entry->marked && pact->queue.count < QUEUE_PAGES) {
		entry->marked = true;
		vec_push(&pact->queue, page);
	}
}

static void observe(void *state, const struct heatmap *map, const struct sample *samples,
		    size_t count)
{
	struct pact *pact = state;

	for (size_t i = 0; i < count; i++) {
		if (pact->samples++ % SAMPLES_PER_TICK == 0) {
			pact->now = pact->now % LAST_TICK + 1;
			adapt_threshold(pact);
		}
		take_sample(pact, map, &samples[i]);
	}
	if (pact->cooling < 1 && pact->uncooled >= COOLING_SAMPLES) {
		pact->tracked = ledger_scale(&pact->ledger, pact->cooling);
		pact->uncooled = 0;
	}
}

/* Rank queued pages in their order of arrival, and fast pages by their last use. */
static float rank(struct ledger_entry entry, enum place place, const void *context)
{
	const struct pact *pact = context;
	float age = (entry.stamp ? pact->now - entry.stamp : UINT32_MAX) & LAST_TICK;

	if (place == PLACE_FAST)
		return -age;
	return entry.marked ? QUEUED_RANK + age : -1 / (1 + entry.score);
}

static bool is_queued(const struct move *in, const struct move *out unused_parameter,
		      const void *context unused_parameter)
{
	return in->rank >= QUEUED_RANK;
}

/* A page that did not get its turn is queued again by its next sample. */
static void drain_queue(struct pact *pact)
{
	vec_each(page, &pact->queue)
		ledger_entry(&pact->ledger, *page)->marked = false;
	pact->queue.count = 0;
}

static void propose(void *state, const struct heatmap *map, const struct budget *budget,
		    struct proposals *proposals)
{
	struct pact *pact = state;
	struct budget eager = *budget;
	struct ranking ranking;

	/* Demotions run ahead of promotions by the intensity, which keeps that much room free. */
	eager.fast_limit =
		MAX(subtract_or_zero(budget->fast_limit, pact->intensity_bytes / PAGE_BYTES),
		    MIN(budget->fast_reserve, budget->fast_limit));
	ledger_rank(&pact->ledger, map, rank, pact, &ranking);
	ranking_trade(&ranking, map, &eager, is_queued, NULL, proposals);
	ranking_free(&ranking);
	pact->backlog = subtract_or_zero(pact->queue.count, move_list_pages(&proposals->promote));
	drain_queue(pact);
	pact->tracked = subtract_or_zero(pact->tracked, ledger_prune(&pact->ledger, map));
}

static void *create(const char *text, char *error, size_t size)
{
	struct pact pact = { .bins = 20, .cooling = 1, .width = FIRST_WIDTH_NS };
	const struct policy_setting settings[] = {
		{ "bins", "a number from 2 to 1000", 2, 1000, false, &pact.bins },
		{ "cooling", "a factor from 0 to 1", 0, 1, false, &pact.cooling },
		{ "intensity", "a size such as 16M", 0, 0x1p50, true, &pact.intensity_bytes },
	};

	if (!policy_settings_parse(text, settings, ARRAY_SIZE(settings), error, size))
		return NULL;
	return xmemdup(&pact, sizeof(pact));
}

static void destroy(void *state)
{
	struct pact *pact = state;

	ledger_free(&pact->ledger);
	vec_free(&pact->queue);
	free(pact);
}

static const struct policy pact_policy = {
	.name = "pact",
	.summary = "promotes the pages in the top bin of accumulated stall time",
	.create = create,
	.destroy = destroy,
	.observe = observe,
	.propose = propose,
};
REGISTER_POLICY(pact_policy);
