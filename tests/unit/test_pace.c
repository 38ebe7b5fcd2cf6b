#include "server/sources/timer_pace.h"
#include "tests/unit/support/unit.h"

/* Runs one busy core, and returns the share of it that interrupts took. */
static double overhead(struct pace *pace, double slowdown, int seconds)
{
	struct pace_terms terms = { .budget = 0.02, .cost_ns = 30000, .slowdown = slowdown };
	double spent_ns = 0;

	for (int second = 0; second < seconds; second++) {
		uint64_t interrupts = 1e9 / pace_period_ns(pace, &terms, 1e9);

		pace_account(pace, &terms, 1e9, interrupts);
		spent_ns += interrupts * terms.cost_ns;
	}
	return spent_ns / seconds / 1e9;
}

TEST(a_process_that_loses_nothing_stays_within_the_budget)
{
	assert_between(overhead(&(struct pace){ 0 }, 0, 5), 0.005, 0.02);
}

TEST(a_burst_of_samples_is_paid_back)
{
	struct pace pace = { 0 };

	assert_between(overhead(&pace, 0.5, 10), 0.1, 0.12);
	assert_between(overhead(&pace, 0.5, 600), 0.005, 0.02);
	assert_between(overhead(&pace, 0.5, 10), 0.005, 0.02);
	overhead(&pace, 0, 1800);
	assert_between(overhead(&pace, 0.5, 10), 0.1, 0.12);
}

TEST(checking_a_shim_is_slower_but_bursts_just_as_fast)
{
	struct pace_terms usual = { .budget = 0.02, .cost_ns = 30000 }, checking = usual;
	struct pace pace = { 0 };

	checking.only_checks = true;
	assert_between(pace_period_ns(&pace, &checking, 1e9) / pace_period_ns(&pace, &usual, 1e9),
		       3, 5);
	usual.slowdown = checking.slowdown = 0.1;
	assert_true(pace_period_ns(&pace, &checking, 1e9) == pace_period_ns(&pace, &usual, 1e9));
}

TEST(a_slowdown_budget_bounds_the_burst)
{
	struct pace_terms terms = {
		.budget = 0.03 / 4, .cost_ns = 30000, .slowdown = 0.5, .max_slowdown = 0.03
	};

	assert_true(terms.cost_ns / pace_period_ns(&(struct pace){ 0 }, &terms, 1e9) <= 0.03 / 8);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_process_that_loses_nothing_stays_within_the_budget),
		cmocka_unit_test(a_burst_of_samples_is_paid_back),
		cmocka_unit_test(checking_a_shim_is_slower_but_bursts_just_as_fast),
		cmocka_unit_test(a_slowdown_budget_bounds_the_burst),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
