#include "tests/unit/support/unit.h"

#include "server/planner/share.h"

enum {
	HOT = 20000,
	COLD = 10
};

struct contest {
	struct curve curves[2];
	struct share_claim claims[2];
	struct share_group groups[2];
};

/* Two processes of 1000 hot and 1000 cold pages. The second holds the 1200 fast pages there are. */
static struct contest *set_up(void)
{
	static struct contest contest;

	memset(&contest, 0, sizeof(contest));
	contest.curves[0].levels[level_of(HOT)].slow =
		contest.curves[0].levels[level_of(COLD)].slow = 1000;
	contest.curves[1].levels[level_of(HOT)].fast = 1000;
	contest.curves[1].levels[level_of(COLD)].fast = 200;
	contest.curves[1].levels[level_of(COLD)].slow = 800;
	for (int i = 0; i < 2; i++) {
		contest.claims[i] = (struct share_claim){ .curve = &contest.curves[i],
							  .group = i,
							  .target = UINT64_MAX };
		contest.groups[i] =
			(struct share_group){ .max = UINT64_MAX, .priority = 100, .weight = 1 };
	}
	return &contest;
}

static void expect_limits(struct contest *contest, int64_t room, uint64_t first, uint64_t second)
{
	share_divide(contest->claims, 2, contest->groups, 2, room, &DEFAULT_COSTS);
	assert_int_equal(contest->claims[0].limit, first);
	assert_int_equal(contest->claims[1].limit, second);
}

TEST(equals_trade_only_cold_pages)
{
	expect_limits(set_up(), 0, 200, 1000);
}

TEST(with_room_nobody_loses_anything)
{
	expect_limits(set_up(), 5000, 1000, 1200);
}

TEST(priority_or_weight_takes_the_working_set)
{
	struct contest *contest = set_up();

	contest->groups[0].priority = 200;
	expect_limits(contest, 0, 1000, 200);
	contest = set_up();
	contest->groups[0].weight = 4;
	expect_limits(contest, 0, 1000, 200);
}

TEST(nothing_starves)
{
	struct contest *contest = set_up();

	contest->groups[0].priority = 200;
	contest->curves[0].levels[level_of(HOT)].slow = 9000;
	expect_limits(contest, 0, 1140, 60);
}

TEST(reservations_come_first)
{
	struct contest *contest = set_up();

	contest->groups[0].priority = 200;
	contest->groups[1].min = 1100;
	expect_limits(contest, 0, 100, 1100);
	assert_int_equal(contest->claims[1].reserve, 1100);
}

TEST(a_group_has_one_limit)
{
	struct contest *contest = set_up();

	contest->claims[1].group = 0;
	contest->groups[0].max = 1500;
	expect_limits(contest, 5000, 500, 1000);
}

TEST(pages_that_cannot_move_count_against_the_limit_in_full)
{
	struct contest *contest = set_up();

	contest->groups[1].max = 1000;
	contest->groups[1].beyond_reach = 300;
	contest->curves[1].fixed_fast = 600;
	expect_limits(contest, 5000, 1000, 600 + 100);
	/* Unless another claim counts them. */
	contest->claims[1].elsewhere = 500;
	expect_limits(contest, 5000, 1000, 600 + 600);
}

TEST(a_shortfall_costs_only_spare_pages)
{
	struct contest *contest = set_up();

	contest->curves[0].levels[level_of(HOT)].slow = 0;
	expect_limits(contest, -50, 0, 1150);
	expect_limits(contest, -900, 0, 1000);
}

TEST(a_discounted_claim_yields_to_samples_but_gets_what_is_free)
{
	struct contest *contest = set_up();

	contest->curves[0].levels[level_of(HOT)].sampled = 1000.0 * HOT;
	contest->groups[1].priority = 200;
	contest->claims[1].discount = 1;
	share_divide(contest->claims, 2, contest->groups, 2, 0, &DEFAULT_COSTS);
	assert_int_equal(contest->claims[0].limit, 1000);
	expect_limits(contest, 1500, 1000, 1200);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_discounted_claim_yields_to_samples_but_gets_what_is_free),
		cmocka_unit_test(equals_trade_only_cold_pages),
		cmocka_unit_test(with_room_nobody_loses_anything),
		cmocka_unit_test(priority_or_weight_takes_the_working_set),
		cmocka_unit_test(nothing_starves),
		cmocka_unit_test(reservations_come_first),
		cmocka_unit_test(a_group_has_one_limit),
		cmocka_unit_test(pages_that_cannot_move_count_against_the_limit_in_full),
		cmocka_unit_test(a_shortfall_costs_only_spare_pages),
	};

	return cmocka_run_group_tests_name("share", tests, NULL, NULL);
}
