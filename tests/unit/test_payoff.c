/* The heat map and the default policy together, on simulated processes. */
#include "tests/unit/support/unit.h"

#include "policies/heat/evidence.h"
#include "policies/heat/regions.h"
#include "policies/reclaim.h"
#include "tests/unit/support/simulation.h"

#define PAGES(mib) ((mib)*MIB / PAGE_BYTES)

static struct simulation start(uint64_t grain, uint64_t limit_mib, double cold_share)
{
	struct simulation simulation = { .pages = PAGES(512),
					 .hot_pages = PAGES(64),
					 .grain = grain,
					 .fast_limit = PAGES(limit_mib),
					 .cold_share = cold_share,
					 .samples_per_round = 800,
					 .seed = grain };

	simulation_start(&simulation, "payoff");
	return simulation;
}

TEST(finds_hot_pieces_of_any_size_and_then_goes_quiet)
{
	for (uint64_t grain = 8; grain <= PAGES(64); grain *= 4) {
		struct simulation simulation = start(grain, 160, 0.02);

		simulation_run(&simulation, 30);
		assert_between(simulation_fast_share(&simulation), 0.97, 1);
		assert_in_range(simulation.map->pages[PLACE_FAST], 0, PAGES(160));
		assert_in_range(simulation_run(&simulation, 20), 0, PAGES(20));
		simulation_end(&simulation);
	}
}

TEST(finds_single_hot_pages_in_the_end)
{
	struct simulation simulation = { .pages = 163840,
					 .hot_pages = 24576,
					 .grain = 1,
					 .fast_limit = 44000,
					 .cold_share = 0.02,
					 .samples_per_round = 1000,
					 .seed = 3 };

	simulation_start(&simulation, "payoff");
	simulation_run(&simulation, 150);
	assert_between(simulation_fast_share(&simulation), 0.95, 1);
	simulation_end(&simulation);
}

TEST(stays_quiet_when_sampling_slows_down)
{
	struct simulation simulation = { .pages = 163840,
					 .hot_pages = 24576,
					 .grain = 24576,
					 .fast_limit = 44000,
					 .cold_share = 0.02,
					 .samples_per_round = 1000,
					 .seed = 1 };

	simulation_start(&simulation, "payoff");
	simulation_run(&simulation, 6);
	simulation.samples_per_round /= 10;
	heatmap_change_pace(simulation.map, 0.1);
	assert_in_range(simulation_run(&simulation, 20), 0, 20 * 256);
	simulation_end(&simulation);
}

TEST(follows_a_shift_with_little_room_to_spare)
{
	struct simulation simulation = start(CHUNK_PAGES, 72, 0.02);

	simulation_run(&simulation, 200);
	simulation_choose_hot(&simulation, 0, simulation.pages / 2);
	assert_in_range(simulation_run(&simulation, 15), PAGES(100), PAGES(160));
	assert_between(simulation_fast_share(&simulation), 0.97, 1);
	simulation_end(&simulation);
}

TEST(leaves_a_uniform_process_alone)
{
	struct simulation simulation = start(CHUNK_PAGES, 160, 1);

	assert_in_range(simulation_run(&simulation, 60), 0, PAGES(16));
	simulation_end(&simulation);
}

TEST(promotes_nothing_for_a_process_that_never_waits)
{
	struct simulation simulation = start(CHUNK_PAGES, 160, 0);

	simulation.samples_per_round = 0;
	simulation.fast_limit = PAGES(400);
	assert_int_equal(simulation_run(&simulation, 30), 0);
	simulation_end(&simulation);
}

TEST(regions_account_for_every_page)
{
	struct simulation simulation = start(16, 160, 0.02);
	autovec region_list regions = { 0 };
	uint64_t pages = 0, end = 0;

	simulation_run(&simulation, 10);
	heatmap_regions(simulation.map, 7, &regions);
	assert_int_equal(regions.count, 7);
	vec_each(region, &regions) {
		assert_true(region->page >= end);
		end = region->end;
		pages += region->pages[PLACE_FAST] + region->pages[PLACE_SLOW];
	}
	assert_int_equal(pages, simulation.pages);
	heatmap_forget(simulation.map, 0, UINT64_MAX);
	assert_int_equal(simulation.map->blocks.count + simulation.map->pages[PLACE_SLOW], 0);
	simulation_end(&simulation);
}

static uint64_t paged_out(struct heatmap *map, bool probe)
{
	autovec move_list moves = { 0 };

	reclaim_page_outs(map,
			  (struct page_out_terms){ 20, UINT64_MAX, UINT64_MAX, UINT64_MAX, probe },
			  &moves);
	vec_each(move, &moves)
		heatmap_change_states(map, move->page, move->pages, PLACE_MASK, PLACE_SWAP);
	heatmap_advance(map, 30, 0);
	return move_list_pages(&moves);
}

TEST(idleness_is_counted_from_the_last_use_seen)
{
	struct heatmap *map = heatmap_new();
	const struct plane *evidence = &heatmap_chunk(map, 0)->evidence;

	for (unsigned now_s = 3; now_s <= 30; now_s += 3)
		heatmap_note_idle_at_most(map, 0, 1, now_s - 3, now_s, 500);
	assert_int_equal(evidence_idle_s(plane_get(evidence, 0)), 30);
	heatmap_note_use(map, 0, 1, TEMPERATURE_UNKNOWN);
	heatmap_note_idle_at_most(map, 0, 1, 40, 44, 500);
	assert_int_equal(evidence_idle_s(plane_get(evidence, 0)), 4);
	heatmap_note_idle_at_most(map, 0, 1, 44, 48, 2);
	assert_int_equal(evidence_idle_s(plane_get(evidence, 0)), 2);
	heatmap_free(map);
}

TEST(pages_out_only_on_evidence)
{
	struct heatmap *map = heatmap_new();

	heatmap_change_states(map, 0, CHUNK_PAGES, 0, PLACE_FAST);
	heatmap_advance(map, 100, 0);
	assert_int_equal(paged_out(map, false), 0);
	heatmap_note_idle(map, 0, 100, 10);
	assert_int_equal(paged_out(map, false), 0);
	heatmap_note_report(map, 90, 10, 1);
	heatmap_extend_idle(map, 0, 100, 50, 60);
	assert_int_equal(paged_out(map, false), 90);
	heatmap_free(map);
}

/* The idle pages of a chunk whose every eighth page is reported hot, and which is sampled. */
static unsigned idle_after_samples_on_every(unsigned stride)
{
	struct heatmap *map = heatmap_new();
	struct run runs[CHUNK_PAGES];
	unsigned idle = 0;

	heatmap_change_states(map, 0, 64 * CHUNK_PAGES, 0, PLACE_FAST);
	heatmap_note_report(map, 0, 64 * CHUNK_PAGES, 0);
	for (unsigned page = 0; page < CHUNK_PAGES; page += 8)
		heatmap_note_report(map, page, 1, TEMPERATURE_HOT);
	for (unsigned round = 0; round < 15; round++) {
		struct sample sample = { (round * 37 * stride % CHUNK_PAGES) << PAGE_SHIFT, 1e6F };

		heatmap_add_samples(map, &sample, 1);
		heatmap_advance(map, 1, 1);
	}
	for (unsigned i = 0, count = heatmap_runs(map, heatmap_find(map, 0), 0, runs); i < count;
	     i++)
		idle += runs[i].idle_s ? runs[i].pages : 0;
	heatmap_free(map);
	return idle;
}

TEST(only_samples_on_idle_pages_contradict_a_shim)
{
	assert_int_equal(idle_after_samples_on_every(8), CHUNK_PAGES - CHUNK_PAGES / 8);
	assert_in_range(idle_after_samples_on_every(1), 0, CHUNK_PAGES / 2);
}

/* A shim reports all of 64 huge pages hot, and the samples fall on the first `used_mib`. */
static uint64_t splits_of_reported_huge_pages(uint64_t used_mib, uint64_t limit_mib)
{
	struct simulation simulation = { .pages = PAGES(128),
					 .hot_pages = PAGES(used_mib),
					 .grain = PAGES(used_mib),
					 .fast_limit = PAGES(limit_mib),
					 .huge = true,
					 .samples_per_round = 800,
					 .seed = 1 };

	simulation_start(&simulation, "payoff");
	simulation_choose_hot(&simulation, 0, PAGES(used_mib));
	for (int round = 0; round < 10; round++) {
		heatmap_each_chunk(simulation.map, chunk, first)
			heatmap_note_report(simulation.map, first, CHUNK_PAGES, TEMPERATURE_HOT);
		simulation_run(&simulation, 1);
	}
	simulation_end(&simulation);
	return simulation.split;
}

TEST(splits_huge_pages_that_only_a_shim_calls_hot_when_short_of_room)
{
	assert_int_equal(splits_of_reported_huge_pages(32, 64), 48);
	assert_int_equal(splits_of_reported_huge_pages(32, 128), 0);
	assert_int_equal(splits_of_reported_huge_pages(128, 64), 0);
}

TEST(probing_grows_only_while_pages_stay_out)
{
	struct heatmap *map = heatmap_new();

	heatmap_change_states(map, 0, CHUNK_PAGES, 0, PLACE_FAST);
	assert_int_equal(paged_out(map, true), 0);

	uint64_t first = paged_out(map, true), second = paged_out(map, true);

	assert_in_range(first, 1, 16);
	assert_true(second > first);
	heatmap_change_states(map, 0, first + second, PLACE_MASK, PLACE_FAST | PAGE_REFAULTED);
	assert_int_equal(paged_out(map, true), 0);
	heatmap_free(map);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(finds_hot_pieces_of_any_size_and_then_goes_quiet),
		cmocka_unit_test(finds_single_hot_pages_in_the_end),
		cmocka_unit_test(stays_quiet_when_sampling_slows_down),
		cmocka_unit_test(follows_a_shift_with_little_room_to_spare),
		cmocka_unit_test(leaves_a_uniform_process_alone),
		cmocka_unit_test(promotes_nothing_for_a_process_that_never_waits),
		cmocka_unit_test(regions_account_for_every_page),
		cmocka_unit_test(idleness_is_counted_from_the_last_use_seen),
		cmocka_unit_test(pages_out_only_on_evidence),
		cmocka_unit_test(only_samples_on_idle_pages_contradict_a_shim),
		cmocka_unit_test(splits_huge_pages_that_only_a_shim_calls_hot_when_short_of_room),
		cmocka_unit_test(probing_grows_only_while_pages_stay_out),
	};

	return cmocka_run_group_tests_name("payoff", tests, NULL, NULL);
}
