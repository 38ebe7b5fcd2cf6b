/* The published policies, pact and hotness, on samples that are dealt by hand. */
#include "tests/unit/support/unit.h"

#include "policies/policy.h"

enum {
	PAGES = 4 * CHUNK_PAGES,
	FAST_PAGES = CHUNK_PAGES, /* the first ones, to begin with */
	CHEAP = CHUNK_PAGES,
	DEAR = 2 * CHUNK_PAGES,
	GROUP = 400,
};

static struct heatmap *map;
static struct policy_instance policy;
static char error[200];

static void start(const char *spec)
{
	policy_stop(&policy);
	heatmap_free(map);
	assert_true(policy_start(&policy, spec, error, sizeof(error)));
	map = heatmap_new();
	heatmap_change_states(map, 0, PAGES, 0, PLACE_SLOW);
	heatmap_change_states(map, 0, FAST_PAGES, PLACE_MASK, PLACE_FAST);
}

static void sample(uint64_t first, uint64_t pages, unsigned times, float stall_ns)
{
	for (uint64_t i = 0; i < pages * times; i++)
		policy.policy->observe(
			policy.state, map,
			&(struct sample){ (first + i % pages) << PAGE_SHIFT, stall_ns }, 1);
}

static void place(void)
{
	struct curve curve;
	struct budget budget = { FAST_PAGES, 0, PAGES, DEFAULT_COSTS, &curve, false };
	struct proposals proposals = { 0 };

	curve_build(&curve, map, &budget.costs);
	policy.policy->propose(policy.state, map, &budget, &proposals);
	vec_each(move, &proposals.demote)
		heatmap_change_states(map, move->page, move->pages, PLACE_MASK, PLACE_SLOW);
	vec_each(move, &proposals.promote)
		heatmap_change_states(map, move->page, move->pages, PLACE_MASK, PLACE_FAST);
	proposals_free(&proposals);
	assert_in_range(map->pages[PLACE_FAST], 0, FAST_PAGES);
}

static unsigned fast_among(uint64_t first, uint64_t pages)
{
	unsigned fast = 0;

	for (uint64_t page = first; page < first + pages; page++)
		fast += heatmap_state(map, page) == PLACE_FAST;
	return fast;
}

static void stream_beside_a_chase(void)
{
	for (int round = 0; round < 10; round++) {
		sample(CHEAP, GROUP, 4, 10);
		sample(DEAR, GROUP, 1, 1000);
		place();
	}
}

TEST(pact_goes_by_stall_time)
{
	start("pact");
	stream_beside_a_chase();
	assert_int_equal(fast_among(DEAR, GROUP), GROUP);
}

TEST(hotness_goes_by_frequency)
{
	start("hotness");
	stream_beside_a_chase();
	assert_int_equal(fast_among(CHEAP, GROUP), GROUP);
	assert_in_range(fast_among(DEAR, GROUP), 0, FAST_PAGES - GROUP);
}

TEST(pact_threshold_follows_the_spread_at_any_scale)
{
	for (int scale = 1; scale <= 1000000; scale *= 1000) {
		start("pact");
		for (int page = 0; page < 1000; page++)
			sample(CHEAP + page, 1, 1, (1 + page % 10) * 1e-3F * scale);
		place();
		sample(PAGES - 2, 1, 1, 10e-3F * scale);
		sample(PAGES - 1, 1, 1, 80e-3F * scale);
		place();
		assert_int_equal(fast_among(PAGES - 2, 1), 0);
		assert_int_equal(fast_among(PAGES - 1, 1), 1);
	}
}

TEST(pact_evicts_the_least_recently_sampled)
{
	start("pact");
	sample(0, 100, 1, 1);
	sample(DEAR, GROUP, 1, 1e6F);
	place();
	assert_int_equal(fast_among(0, 100), 100);
	assert_int_equal(fast_among(DEAR, GROUP), GROUP);
}

TEST(pact_intensity_keeps_room_free)
{
	start("pact:intensity=1M");
	place();
	assert_int_equal(map->pages[PLACE_FAST], FAST_PAGES - MIB / PAGE_BYTES);
}

TEST(pact_cooling_forgets)
{
	for (int cools = 0; cools < 2; cools++) {
		start(cools ? "pact:cooling=0" : "pact");
		sample(DEAR, 1, 1, 7000);
		sample(CHEAP, 1, 200000, 1e-9F);
		sample(DEAR, 1, 1, 1e-9F);
		place();
		assert_int_equal(fast_among(DEAR, 1), !cools);
	}
}

TEST(hotness_cooling_lets_a_new_set_in)
{
	start("hotness:cooling-samples=1000");
	sample(0, FAST_PAGES, 40, 1);
	for (int round = 0; round < 20; round++) {
		sample(DEAR, GROUP, 1, 1);
		place();
	}
	assert_int_equal(fast_among(DEAR, GROUP), GROUP);
}

TEST(huge_pages_move_whole)
{
	for (int i = 0; i < 2; i++) {
		start(i ? "pact" : "hotness");
		heatmap_chunk(map, DEAR)->huge = true;
		sample(DEAR, 8, 8, 1e6F);
		place();
		assert_int_equal(fast_among(DEAR, CHUNK_PAGES), CHUNK_PAGES);
	}
}

TEST(bad_settings_are_explained)
{
	assert_false(policy_check("pact:coolng=1", error, sizeof(error)));
	assert_contains(error, "did you mean 'cooling'");
	assert_false(policy_check("pact:bins=20,cooling=2", error, sizeof(error)));
	assert_contains(error, "cooling must be a factor from 0 to 1, not '2'");
	assert_false(policy_check("hotness:cooling-samples", error, sizeof(error)));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(pact_goes_by_stall_time),
		cmocka_unit_test(hotness_goes_by_frequency),
		cmocka_unit_test(pact_threshold_follows_the_spread_at_any_scale),
		cmocka_unit_test(pact_evicts_the_least_recently_sampled),
		cmocka_unit_test(pact_intensity_keeps_room_free),
		cmocka_unit_test(pact_cooling_forgets),
		cmocka_unit_test(hotness_cooling_lets_a_new_set_in),
		cmocka_unit_test(huge_pages_move_whole),
		cmocka_unit_test(bad_settings_are_explained),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
