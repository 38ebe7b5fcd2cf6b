/* Holding a budget on simulated programs, whose true slowdown is known. */
#include "tests/unit/support/unit.h"

#include <math.h>

#include "policies/forecast.h"
#include "policies/heat/touches.h"
#include "policies/policy.h"

enum {
	BASE = 1 << 24,
	PAGES = 32768,
	SAMPLES = 300, /* a second */
	GAP_NS = 120000,
};

static const struct costs costs = {
	.fast_ns = 80, .slow_ns = 250, .move_ns = 4000, .horizon_s = 30
};

/* Reads that miss, spread evenly over some pages. */
struct reads {
	double share; /* of the time, with everything in DRAM */
	uint64_t first, pages;
};

struct program {
	struct reads seen,
		unseen; /* by the samples; the rest of the time is computing, and unseen */
	double budget;
	bool blames_a_hot_line; /* for the time that is unseen */
	bool is_scanned;	/* whether its accessed bits are read */

	struct heatmap *map;
	struct audit audit;
	struct estimate said;
	uint64_t seed, moved;
};

static double chance(uint64_t *seed)
{
	*seed = *seed * 6364136223846793005U + 1442695040888963407U;
	return (double)(*seed >> 11) / (UINT64_C(1) << 53);
}

static double added_by(const struct program *it, const struct reads *reads)
{
	double slow = 0;

	for (uint64_t page = 0; page < reads->pages; page++)
		slow += heatmap_place(it->map, BASE + reads->first + page) == PLACE_SLOW;
	return slow ? reads->share * slow / reads->pages * (costs.slow_ns / costs.fast_ns - 1) : 0;
}

static double truth(const struct program *it)
{
	return added_by(it, &it->seen) + added_by(it, &it->unseen);
}

static uint64_t draw_stalled_page(struct program *it)
{
	for (;;) {
		uint64_t page = BASE + it->seen.first + chance(&it->seed) * it->seen.pages;

		if (heatmap_place(it->map, page) == PLACE_SLOW ||
		    chance(&it->seed) < costs.fast_ns / costs.slow_ns)
			return page;
	}
}

static void sample(struct program *it)
{
	double seen = (it->seen.share + added_by(it, &it->seen)) / (1 + truth(it));

	audit_note_time(&it->audit, (struct time_account){ .busy_ns = 1e9 });
	for (int i = 0; i < SAMPLES; i++) {
		if (chance(&it->seed) >= seen) {
			audit_note_time(&it->audit,
					(struct time_account){ .cached_ns = it->blames_a_hot_line *
									    1e9 / SAMPLES });
			continue;
		}

		struct sample one = { draw_stalled_page(it) << PAGE_SHIFT, 1e9F / SAMPLES };

		heatmap_add_samples(it->map, &one, 1);
		audit_observe(&it->audit, it->map, &costs, &one, 1);
		audit_note_time(&it->audit, (struct time_account){ .explained_ns = one.stall_ns });
	}
	heatmap_advance(it->map, 1, 1);
}

/* The unseen reads touch every page of theirs between two scans, and the others are seldom read. */
static void scan_accessed_bits(struct program *it)
{
	for (uint64_t first = 0; first < PAGES; first += CHUNK_PAGES) {
		uint8_t touches[CHUNK_PAGES];

		for (uint64_t page = first; page < first + CHUNK_PAGES; page++)
			touches[page - first] = page - it->unseen.first < it->unseen.pages ||
								chance(&it->seed) < 0.02
							? TOUCH_SEEN
							: TOUCH_NONE;
		heatmap_note_touches(it->map, BASE + first, touches);
	}
}

static void move(struct program *it, const move_list *moves, enum place place)
{
	vec_each(each, moves)
		heatmap_change_states(it->map, each->page, each->pages, PLACE_MASK, place);
	it->moved += move_list_pages(moves);
}

static void run(struct program *it, int seconds)
{
	struct policy_instance policy;
	struct curve curve;
	char error[200];

	assert_true(policy_start(&policy, DEFAULT_POLICY, error, sizeof(error)));
	if (!it->map) {
		it->map = heatmap_new();
		heatmap_change_states(it->map, BASE, PAGES, 0, PLACE_FAST);
	}
	for (it->moved = 0; seconds--;) {
		if (it->is_scanned)
			scan_accessed_bits(it);
		sample(it);
		curve_build(&curve, it->map, &costs);
		audit_advance(&it->audit, &curve, 1);

		struct price price = audit_price(&it->audit, &curve, &costs);
		struct slowdown_cut cut = slowdown_cut(&curve, &price, it->budget);
		uint64_t target = slowdown_target(&curve, &cut);
		struct budget budget = {
			target, target, llabs((int64_t)(target - it->map->pages[PLACE_FAST])),
			costs,	&curve, true
		};
		struct proposals proposals = { 0 };

		it->said = estimate_times(price.lost, 1 / price.ideal_ns);
		if (!it->map->young)
			policy.policy->propose(policy.state, it->map, &budget, &proposals);
		move(it, &proposals.demote, PLACE_SLOW);
		move(it, &proposals.promote, PLACE_FAST);
		proposals_free(&proposals);
	}
	policy_stop(&policy);
}

static void assert_held(struct program *it, double least)
{
	double slowdown = truth(it);

	assert_between(slowdown, least, 1.2 * it->budget + 0.005);
	assert_between(slowdown, it->said.low, it->said.high);
	heatmap_free(it->map);
}

TEST(a_budget_is_used_and_held)
{
	struct program it = { .seen = { 1, 0, PAGES }, .budget = 0.1 };

	run(&it, 60);
	run(&it, 60);
	assert_true(it.moved < PAGES / 10);
	assert_held(&it, 0.07);
}

TEST(time_without_an_address_is_not_free)
{
	struct program it = { .unseen = { 1, 0, PAGES }, .budget = 0.1 };

	run(&it, 60);
	assert_held(&it, 0.07);
}

TEST(time_at_a_cached_line_is_not_free)
{
	struct program it = { .seen = { 0.1, 0, 16 },
			      .unseen = { 0.9, 0, PAGES },
			      .blames_a_hot_line = true,
			      .budget = 0.1 };

	run(&it, 60);
	assert_between(audit_unaddressed_share(&it.audit), 0, 0.01);
	assert_held(&it, 0.06);
}

TEST(accessed_bits_show_where_unseen_time_is_not)
{
	struct program it = { .seen = { 0.05, 0, 16 },
			      .unseen = { 0.9, 0, PAGES / 4 },
			      .is_scanned = true,
			      .budget = 0.1 };

	run(&it, 60);
	assert_true(it.map->pages[PLACE_SLOW] > PAGES / 5);
	assert_true(truth(&it) < it.budget / 10);

	it.unseen.pages = PAGES;
	assert_true(truth(&it) > 3 * it.budget);
	run(&it, 2);
	assert_held(&it, 0);
}

TEST(a_huge_page_comes_back_for_a_small_excess)
{
	struct program it = { .unseen = { 1, 0, PAGES }, .map = heatmap_new(), .budget = 0.03 };

	heatmap_change_states(it.map, BASE, PAGES, 0, PLACE_FAST);
	heatmap_change_states(it.map, BASE, CHUNK_PAGES, PLACE_MASK, PLACE_SLOW);
	heatmap_find(it.map, BASE)->huge = true;
	assert_true(truth(&it) > it.budget);
	run(&it, 30);
	assert_int_equal(heatmap_place(it.map, BASE), PLACE_FAST);
	assert_held(&it, 0.02);
}

TEST(unseen_pages_that_lie_together_do_not_all_go)
{
	for (uint64_t first = 0; first < PAGES; first += PAGES / 2) {
		struct program it = { .unseen = { 0.7, first, PAGES / 2 }, .budget = 0.1 };

		run(&it, 60);
		assert_held(&it, 0.03);
	}
}

TEST(a_trial_clears_time_that_is_only_computing)
{
	struct program it = { .seen = { 0.6, 0, PAGES / 8 }, .budget = 0.05 };

	run(&it, 12);
	assert_true(it.map->pages[PLACE_SLOW] < PAGES / 8);
	run(&it, 900);
	assert_true(it.map->pages[PLACE_SLOW] > PAGES * 3 / 4);
	assert_true(truth(&it) < it.budget);
	heatmap_free(it.map);
}

TEST(a_trial_does_not_clear_stalls_that_no_sample_shows)
{
	struct program it = { .seen = { 0.6, 0, PAGES / 8 },
			      .unseen = { 0.3, PAGES / 8, PAGES * 7 / 8 },
			      .budget = 0.1 };

	for (int minute = 0; minute < 20; minute++) {
		run(&it, 60);
		assert_between(truth(&it), 0, 1.2 * it.budget + 0.005);
	}
	assert_held(&it, 0.04);
}

TEST(pages_come_back_when_the_hot_set_moves)
{
	struct program it = { .seen = { 1, 0, PAGES / 8 }, .budget = 0.05 };

	run(&it, 60);
	it.seen.first = PAGES / 2;
	assert_true(truth(&it) > 1);
	run(&it, 10);
	assert_true(truth(&it) < 1.2 * it.budget);
	heatmap_free(it.map);
}

/* Bursts from a thread that stays for `stay` samples in one of `tiles` places of `bytes` each. */
static double miss_share_of(unsigned stay, uint64_t tiles, uint64_t bytes, double hot_share)
{
	struct heatmap *map = heatmap_new();
	struct dwell dwell = { 0 };
	uint64_t seed = 1, tile = 0;

	for (int round = 0; round < 30; round++) {
		struct sample burst[BURST_SAMPLES];

		for (unsigned i = 0; i < BURST_SAMPLES; i++) {
			tile = i % stay ? tile : 1 + (uint64_t)(chance(&seed) * tiles);
			burst[i] = (struct sample){
				GIB + (chance(&seed) < hot_share ? 0 : tile * bytes) +
					(uint64_t)(chance(&seed) * bytes),
				GAP_NS
			};
		}
		dwell_observe(&dwell, map, &costs, burst, BURST_SAMPLES);
	}
	heatmap_free(map);
	return dwell_miss_share(&dwell);
}

TEST(long_stays_are_hits_and_jumps_are_misses)
{
	assert_between(miss_share_of(8, 8192, 16 * KIB, 0), 0.01, 0.06);
	assert_between(miss_share_of(1, 65536, 16 * KIB, 0), 0.95, 1);
	/* A small hot table beside the jumps does not make them look cheap. */
	assert_between(miss_share_of(1, 65536, 16 * KIB, 0.7), 0.9, 1);
}

static struct estimate forecast_without_dram(struct reads seen, double cache_pages)
{
	struct program it = { .seen = seen, .map = heatmap_new() };
	struct forecast forecast;
	struct curve curve;

	heatmap_change_states(it.map, BASE, PAGES, 0, PLACE_FAST);
	for (int second = 0; second < 20; second++) {
		sample(&it);
		curve_build(&curve, it.map, &costs);
		audit_advance(&it.audit, &curve, 1);
	}
	forecast_init(&forecast, &curve, &it.audit,
		      &(struct forecast_terms){ 1, 2.125, cache_pages, 3000 });
	heatmap_free(it.map);
	assert_true(forecast_slowdown(&forecast, PAGES).high == 0);
	return forecast_slowdown(&forecast, 0);
}

TEST(a_forecast_allows_for_the_cache_and_for_what_it_cannot_see)
{
	assert_between(forecast_without_dram((struct reads){ 1, 0, PAGES }, 1024).value, 1.9, 2.3);
	assert_between(forecast_without_dram((struct reads){ 1, 0, 512 }, 4096).value, 0, 0.05);
	assert_between(forecast_without_dram((struct reads){ 0.05, 0, 512 }, 4096).high, 1.9, 2.3);
}

TEST(accessed_bits_rank_pages_that_no_sample_has_met)
{
	struct heatmap *map = heatmap_new();
	struct run runs[CHUNK_PAGES];
	double stall[2] = { 0 };
	uint64_t seed = 1;

	/* Every second page is read ten times as often as its neighbour. */
	heatmap_change_states(map, BASE, PAGES, 0, PLACE_FAST);
	for (int second = 0; second < 12; second++) {
		for (uint64_t first = BASE; first < BASE + PAGES; first += CHUNK_PAGES) {
			uint8_t touches[CHUNK_PAGES];

			for (unsigned page = 0; page < CHUNK_PAGES; page++)
				touches[page] = chance(&seed) < 1 - exp(page % 2 ? -1 : -0.1)
							? TOUCH_SEEN
							: TOUCH_NONE;
			heatmap_note_touches(map, first, touches);
		}
		for (int i = 0; i < SAMPLES; i++) {
			uint64_t page = BASE + 2 * (uint64_t)(chance(&seed) * PAGES / 2) +
					(chance(&seed) > 1.0 / 11);

			heatmap_add_samples(
				map, &(struct sample){ page << PAGE_SHIFT, 1e9F / SAMPLES }, 1);
		}
		heatmap_advance(map, 1, 1);
	}
	heatmap_each_chunk(map, chunk, first)
		for (unsigned i = 0, count = heatmap_runs(map, chunk, first, runs); i < count; i++)
			for (uint64_t page = runs[i].page; page < runs[i].page + runs[i].pages;
			     page++)
				stall[page % 2] += runs[i].stall;
	assert_between(stall[1] / stall[0], 5, 12);
	assert_between((stall[0] + stall[1]) / 1e9, 0.8, 1.3);
	heatmap_free(map);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_budget_is_used_and_held),
		cmocka_unit_test(time_without_an_address_is_not_free),
		cmocka_unit_test(time_at_a_cached_line_is_not_free),
		cmocka_unit_test(accessed_bits_show_where_unseen_time_is_not),
		cmocka_unit_test(a_huge_page_comes_back_for_a_small_excess),
		cmocka_unit_test(unseen_pages_that_lie_together_do_not_all_go),
		cmocka_unit_test(a_trial_clears_time_that_is_only_computing),
		cmocka_unit_test(a_trial_does_not_clear_stalls_that_no_sample_shows),
		cmocka_unit_test(pages_come_back_when_the_hot_set_moves),
		cmocka_unit_test(long_stays_are_hits_and_jumps_are_misses),
		cmocka_unit_test(a_forecast_allows_for_the_cache_and_for_what_it_cannot_see),
		cmocka_unit_test(accessed_bits_rank_pages_that_no_sample_has_met),
	};

	return cmocka_run_group_tests_name("slowdown", tests, NULL, NULL);
}
