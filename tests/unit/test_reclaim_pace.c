/* The pace of reclaim against a simulated service, whose pages the kernel takes coldest first. */
#include "tests/unit/support/unit.h"

#include <math.h>

#include "policies/reclaim_pace.h"

enum {
	IDLE_S = 16,
	COLD = 100000,
	HOT = 10000,
	HOUR_S = 3600
};

struct simulation {
	double cold, hot, evicted_hot;
	double reuse_s;		  /* a hot page is touched about this often */
	double stall_per_refault; /* as pressure shows it; 0 where it misses them */
	bool lists_tell;	  /* the kernel's inactive list holds just the cold pages */
	bool is_eager;
	double scanning; /* cold pages that a scan has yet to read back */
	struct refault_budget budget;
	struct reclaim_pace pace;
	struct reclaim_evidence evidence;
	double refaults, stalled_s, reclaimed;
};

static struct simulation service(void)
{
	return (struct simulation){ .cold = COLD, .hot = HOT, .reuse_s = 2 };
}

static void run(struct simulation *it, double idle_s, int seconds)
{
	for (it->refaults = it->stalled_s = it->reclaimed = 0; seconds--;) {
		struct reclaim_evidence *evidence = &it->evidence;

		evidence->seconds = 1;
		evidence->budget = it->budget;
		evidence->is_eager = it->is_eager;
		evidence->reclaimable = it->cold + it->hot;
		evidence->inactive = it->lists_tell ? it->cold : evidence->reclaimable;

		double asked = reclaim_pace_step(&it->pace, evidence, idle_s).pages;
		double cold = fmin(asked, it->cold), hot = fmin(asked - cold, it->hot);
		double back = (it->evicted_hot + hot) * (1 - exp(-1 / it->reuse_s));
		double scanned = fmin(it->scanning, COLD / 5.0);

		it->scanning -= scanned;
		it->cold += scanned - cold;
		it->hot += back - hot;
		it->evicted_hot += hot - back;
		*evidence = (struct reclaim_evidence){ .reclaimed = cold + hot,
						       .refaulted = lround(back + scanned),
						       .stalled_s = back * it->stall_per_refault,
						       .exhausted = cold + hot < asked };
		it->refaults += back;
		it->stalled_s += evidence->stalled_s;
		it->reclaimed += cold + hot;
	}
}

TEST(next_to_nothing_goes_before_the_idle_time)
{
	struct simulation it = service();

	run(&it, 600, 599);
	assert_in_range(it.reclaimed, 1, 64);
	run(&it, 600, 1800);
	assert_true(it.cold < COLD / 100.0);
}

TEST(refaults_alone_stop_it_where_pressure_misses_them)
{
	struct simulation it = service();

	run(&it, IDLE_S, 60);
	assert_true(it.cold < COLD / 100.0);
	assert_true(it.refaults < HOT / 2.0);
	run(&it, IDLE_S, HOUR_S);
	assert_true(it.refaults / HOUR_S < 5);
	assert_true(it.hot > 0.95 * HOT);
}

TEST(it_stops_short_of_pages_that_the_kernel_has_seen_in_use)
{
	struct simulation it = service();

	it.lists_tell = true;
	run(&it, IDLE_S, 45);
	assert_true(it.cold < COLD / 100.0);
	assert_true(it.refaults < HOT / 50.0);
}

TEST(pressure_stops_it_where_refaults_are_few_but_slow)
{
	struct simulation quick = service(), slow;

	quick.reuse_s = 2000;
	slow = quick;
	slow.stall_per_refault = 0.02;
	run(&quick, IDLE_S, 300);
	run(&slow, IDLE_S, 300);
	assert_true(quick.hot < HOT / 10.0);
	assert_true(slow.hot > HOT / 2.0);
	run(&slow, IDLE_S, HOUR_S);
	assert_true(slow.stalled_s / HOUR_S < 0.02);
}

TEST(memory_that_turns_cold_later_is_found)
{
	struct simulation it = service();

	run(&it, IDLE_S, HOUR_S);
	it.cold += COLD;
	run(&it, IDLE_S, 200);
	assert_true(it.cold < COLD / 10.0);
}

TEST(an_eager_sweep_is_over_in_seconds)
{
	struct simulation it = service();

	it.is_eager = it.lists_tell = true;
	run(&it, IDLE_S, 10);
	assert_true(it.cold < 0.3 * COLD);
	run(&it, IDLE_S, HOUR_S);
	assert_true(it.refaults / HOUR_S < 5);
}

/* Returns the share of the cold memory that is out when the next scan is due. */
static double scan_and_wait(struct simulation *it, int seconds)
{
	it->scanning = COLD - it->cold;
	run(it, IDLE_S, seconds);
	return 1 - it->cold / COLD;
}

TEST(what_a_rare_scan_has_read_goes_again)
{
	struct simulation it = service();

	it.is_eager = true;
	run(&it, IDLE_S, 60);
	for (int scans = 0; scans < 5; scans++) {
		assert_between(scan_and_wait(&it, 25), 0.9, 1);
		run(&it, IDLE_S, 600);
	}
}

TEST(what_frequent_scans_read_is_left_in_memory)
{
	struct simulation it = service();
	double read_back = 0;

	it.is_eager = true;
	run(&it, IDLE_S, 60);
	for (int scans = 0; scans < 120; scans++)
		read_back += scan_and_wait(&it, 30);
	assert_between(read_back, 1, 8);
}

TEST(a_service_with_nothing_to_give_is_seldom_asked)
{
	struct reclaim_evidence locked = { .seconds = 1, .reclaimable = HOT, .exhausted = true };
	struct reclaim_pace pace = { 0 };
	unsigned requests = 0;

	for (int second = 0; second < HOUR_S; second++)
		requests += reclaim_pace_step(&pace, &locked, IDLE_S).pages > 0;
	assert_in_range(requests, 10, 50);
}

static struct simulation with_budget(double reuse_s)
{
	return (struct simulation){
		.cold = COLD,
		.hot = 10 * HOT,
		.reuse_s = reuse_s,
		.budget = { .rate = 400, .pressure = 0.05, .is_to_be_spent = true }
	};
}

TEST(a_budget_is_spent_steadily_however_long_pages_stay_out)
{
	for (int reuse_s = 1; reuse_s <= 100; reuse_s *= 10) {
		struct simulation it = with_budget(reuse_s);

		run(&it, IDLE_S, 400);
		assert_true(it.cold < COLD / 100.0);
		for (int period = 0; period < 100; period++) {
			run(&it, IDLE_S, 10);
			assert_between(it.refaults / 10 / it.budget.rate, 0.7, 1.3);
		}
	}
}

TEST(a_budget_is_not_spent_on_a_small_remainder)
{
	struct simulation it = with_budget(2);

	it.hot = COLD / 20.0;
	run(&it, IDLE_S, 400);
	assert_true(it.cold < COLD / 100.0);
	run(&it, IDLE_S, HOUR_S);
	assert_true(it.refaults / HOUR_S < it.budget.rate / 4);
}

TEST(nothing_is_taken_while_refaults_are_far_over_budget)
{
	struct simulation it = with_budget(10);

	run(&it, IDLE_S, 400);
	it.evicted_hot += COLD / 2.0;
	run(&it, IDLE_S, 2);
	run(&it, IDLE_S, 10);
	assert_true(it.refaults / 10 > 2 * it.budget.rate);
	assert_int_equal(it.reclaimed, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(next_to_nothing_goes_before_the_idle_time),
		cmocka_unit_test(refaults_alone_stop_it_where_pressure_misses_them),
		cmocka_unit_test(it_stops_short_of_pages_that_the_kernel_has_seen_in_use),
		cmocka_unit_test(pressure_stops_it_where_refaults_are_few_but_slow),
		cmocka_unit_test(memory_that_turns_cold_later_is_found),
		cmocka_unit_test(an_eager_sweep_is_over_in_seconds),
		cmocka_unit_test(what_a_rare_scan_has_read_goes_again),
		cmocka_unit_test(what_frequent_scans_read_is_left_in_memory),
		cmocka_unit_test(a_service_with_nothing_to_give_is_seldom_asked),
		cmocka_unit_test(a_budget_is_spent_steadily_however_long_pages_stay_out),
		cmocka_unit_test(a_budget_is_not_spent_on_a_small_remainder),
		cmocka_unit_test(nothing_is_taken_while_refaults_are_far_over_budget),
	};

	return cmocka_run_group_tests_name("reclaim pace", tests, NULL, NULL);
}
