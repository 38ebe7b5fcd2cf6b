#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "policies/heat/evidence.h"
#include "tests/unit/support/simulation.h"

enum {
	IDLE = 0,
	WARM = 50,
	HOT = 70,
	BLAZING = 100,
	GROUP = CHUNK_PAGES
};

/* A process made of groups of pages, each in one place and with one temperature. */
struct process {
	struct heatmap *map;
	struct policy_instance policy;
	uint64_t fast_limit;
	uint64_t promoted[8], demoted[8]; /* pages of each group, in the last round */
};

static void set_group(struct process *process, unsigned group, enum place place, int temperature)
{
	uint64_t first = SIMULATION_BASE + group * GROUP;
	uint8_t states[CHUNK_PAGES];

	memset(states, place, sizeof(states));
	heatmap_store_states(process->map, heatmap_chunk(process->map, first), states);
	heatmap_note_report(process->map, first, GROUP, temperature);
}

/* Nothing is really moved, so each round faces the same choice. */
static void run_round(struct process *process, double stalled_share)
{
	struct proposals proposals = { 0 };
	struct curve curve;
	struct budget budget = { .fast_limit =
					 process->fast_limit ?: process->map->pages[PLACE_FAST],
				 .moves = 100 * GROUP,
				 .costs = DEFAULT_COSTS,
				 .curve = &curve };

	process->map->busy_rate = 1e9;
	process->map->stall_rate = 1e9 * stalled_share;
	curve_build(&curve, process->map, &budget.costs);
	process->policy.policy->propose(process->policy.state, process->map, &budget, &proposals);
	memset(process->promoted, 0, sizeof(process->promoted));
	memset(process->demoted, 0, sizeof(process->demoted));
	vec_each(move, &proposals.promote)
		process->promoted[(move->page - SIMULATION_BASE) / GROUP] += move->pages;
	vec_each(move, &proposals.demote)
		process->demoted[(move->page - SIMULATION_BASE) / GROUP] += move->pages;
	proposals_free(&proposals);
}

static int start_process(void **state)
{
	struct process *process = *state = xnew(struct process);
	char error[200];

	process->map = heatmap_new();
	return policy_start(&process->policy, "mtp", error, sizeof(error)) ? 0 : -1;
}

static int end_process(void **state)
{
	struct process *process = *state;

	policy_stop(&process->policy);
	heatmap_free(process->map);
	free(process);
	return 0;
}

static void trades_idle_pages_for_hot_ones_and_no_more(void **state)
{
	struct process *process = *state;

	set_group(process, 0, PLACE_FAST, IDLE);
	set_group(process, 1, PLACE_FAST, IDLE);
	set_group(process, 2, PLACE_FAST, WARM);
	set_group(process, 3, PLACE_SLOW, HOT);
	set_group(process, 4, PLACE_SLOW, IDLE);
	run_round(process, 0.3);
	assert_int_equal(process->promoted[3], GROUP);
	assert_int_equal(process->demoted[0] + process->demoted[1], GROUP);
	assert_int_equal(process->demoted[2] + process->promoted[4], 0);
}

static void raises_the_threshold_when_hot_pages_do_not_fit(void **state)
{
	struct process *process = *state;

	set_group(process, 0, PLACE_FAST, WARM);
	set_group(process, 1, PLACE_FAST, BLAZING);
	set_group(process, 2, PLACE_SLOW, HOT);
	set_group(process, 3, PLACE_SLOW, BLAZING);
	run_round(process, 0.3);
	assert_int_equal(process->promoted[3], GROUP);
	assert_int_equal(process->demoted[0], GROUP);
	assert_int_equal(process->promoted[2] + process->demoted[1], 0);
}

static void fills_what_room_there_is_from_a_bucket_that_does_not_fit(void **state)
{
	struct process *process = *state;

	set_group(process, 0, PLACE_FAST, IDLE);
	set_group(process, 1, PLACE_FAST, HOT);
	set_group(process, 2, PLACE_SLOW, HOT);
	set_group(process, 3, PLACE_SLOW, HOT);
	run_round(process, 0.3);
	assert_int_equal(process->promoted[2] + process->promoted[3], GROUP);
	assert_int_equal(process->demoted[1], 0);
}

static void a_flat_history_changes_nothing(void **state)
{
	struct process *process = *state;

	set_group(process, 0, PLACE_FAST, IDLE);
	set_group(process, 1, PLACE_SLOW, HOT);
	for (int round = 0; round < 40; round++) {
		run_round(process, 0.3);
		assert_int_equal(process->promoted[1], GROUP);
	}
}

static void change_after_a_flat_history(struct process *process, int temperature, double stalled)
{
	set_group(process, 0, PLACE_FAST, IDLE);
	set_group(process, 1, PLACE_SLOW, HOT);
	for (int round = 0; round < 8; round++)
		run_round(process, 0.3);
	set_group(process, 1, PLACE_SLOW, temperature);
	run_round(process, stalled);
}

static void two_rising_scores_keep_the_eager_threshold(void **state)
{
	struct process *process = *state;

	change_after_a_flat_history(process, BLAZING, 0.6);
	assert_int_equal(process->promoted[1], GROUP);
}

static void two_falling_scores_hold_back_for_a_round(void **state)
{
	struct process *process = *state;

	change_after_a_flat_history(process, WARM, 0.1);
	assert_int_equal(process->promoted[1] + process->demoted[0], 0);
	run_round(process, 0.1);
	assert_int_equal(process->promoted[1], GROUP);
}

static void keeps_to_the_limit_with_the_coldest_pages(void **state)
{
	struct process *process = *state;

	set_group(process, 0, PLACE_FAST, BLAZING);
	set_group(process, 1, PLACE_FAST, WARM);
	process->fast_limit = GROUP;
	run_round(process, 0.3);
	assert_int_equal(process->demoted[1], GROUP);
	assert_int_equal(process->demoted[0], 0);
}

static void places_a_sampled_process_without_a_shim(unused_parameter void **state)
{
	struct simulation simulation = { .pages = 65536,
					 .hot_pages = 8192,
					 .grain = 512,
					 .fast_limit = 20000,
					 .samples_per_round = 1000,
					 .seed = 1 };

	simulation_start(&simulation, "mtp");
	simulation_run(&simulation, 30);
	assert_true(simulation_fast_share(&simulation) > 0.95);
	assert_true(simulation_run(&simulation, 10) < simulation.hot_pages / 20);
	simulation_end(&simulation);
}

static void refuses_settings(unused_parameter void **state)
{
	char error[200];

	assert_false(policy_check("mtp:k=2", error, sizeof(error)));
	assert_non_null(strstr(error, "no settings"));
}

#define process_test(test) cmocka_unit_test_setup_teardown(test, start_process, end_process)

int main(void)
{
	const struct CMUnitTest tests[] = {
		process_test(trades_idle_pages_for_hot_ones_and_no_more),
		process_test(raises_the_threshold_when_hot_pages_do_not_fit),
		process_test(fills_what_room_there_is_from_a_bucket_that_does_not_fit),
		process_test(a_flat_history_changes_nothing),
		process_test(two_rising_scores_keep_the_eager_threshold),
		process_test(two_falling_scores_hold_back_for_a_round),
		process_test(keeps_to_the_limit_with_the_coldest_pages),
		cmocka_unit_test(places_a_sampled_process_without_a_shim),
		cmocka_unit_test(refuses_settings),
	};

	return cmocka_run_group_tests_name("mtp", tests, NULL, NULL);
}
