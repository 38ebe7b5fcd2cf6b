/* Passes over zram, on files that stand in for a device. They show what was asked of it last. */
#include "tests/unit/support/unit.h"

#include "server/base/files.h"
#include "server/host/topology.h"
#include "server/host/zram_aging.h"

#define DEVICE "block/zram3/"

enum {
	MINUTE_MS = 60000
};

static struct tree device_tree(const char *backing, const char *second_compressor)
{
	static const char *const commands[] = { "idle", "writeback", "recompress", "compact" };
	struct tree tree = tree_new();

	tree_write(&tree, "Filename Type\n/dev/zram3 partition\n/swapfile file\n", "swaps");
	tree_write(&tree, backing, DEVICE "backing_dev");
	tree_write(&tree, second_compressor, DEVICE "recomp_algorithm");
	tree_write(&tree, "0", DEVICE "writeback_limit_enable");
	tree_write(&tree, "0", DEVICE "writeback_limit");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		tree_write(&tree, "", DEVICE "%s", commands[i]);
	return tree;
}

static struct zram_pass pass_over(const struct tree *tree, bool writeback, bool recompress)
{
	return (struct zram_pass){ .settings = { writeback, recompress, 60, GIB },
				   .roots = { tree->dir, tree->dir },
				   .state_dir = tree->path };
}

static void assert_holds(const struct tree *tree, const char *name, const char *expected)
{
	autofree char *text = read_text(tree->dir, DEVICE "%s", name);

	assert_string_equal(text, expected);
}

TEST(only_what_was_asked_for_is_done)
{
	for (int writeback = 0; writeback <= 1; writeback++) {
		struct tree tree = device_tree("/dev/sdb", "#1: lz4 [zstd]");
		struct zram_pass pass = pass_over(&tree, writeback, !writeback);

		zram_pass_run(&pass, MINUTE_MS, 1);
		assert_holds(&tree, "idle", "60");
		assert_holds(&tree, "writeback", writeback ? "idle" : "");
		assert_holds(&tree, "recompress", writeback ? "" : "type=idle");
		assert_int_equal(zram_pass_has_disk_room(&pass), writeback);
		tree_remove(&tree);
	}
}

TEST(a_device_that_can_do_neither_is_left_alone)
{
	struct tree tree = device_tree("none", "");
	struct zram_pass pass = pass_over(&tree, true, true);

	zram_pass_run(&pass, MINUTE_MS, 1);
	assert_holds(&tree, "idle", "");
	assert_false(pass.has_backing_device || pass.has_second_compressor);
	tree_remove(&tree);
}

TEST(the_cap_lasts_for_its_day_across_a_restart)
{
	struct tree tree = device_tree("/dev/sdb", "");
	struct zram_pass pass = pass_over(&tree, true, false);

	tree_write(&tree, "7 1073741824\n", "zram-writes");
	zram_pass_run(&pass, MINUTE_MS, 7);
	assert_holds(&tree, "writeback", "");
	assert_false(zram_pass_has_disk_room(&pass));
	zram_pass_run(&pass, 2 * MINUTE_MS, 8);
	assert_holds(&tree, "writeback", "idle");
	tree_remove(&tree);
}

TEST(the_operators_own_limit_holds_and_is_put_back)
{
	struct tree tree = device_tree("/dev/sdb", "");
	struct zram_pass pass = pass_over(&tree, true, false);

	tree_write(&tree, "1", DEVICE "writeback_limit_enable");
	zram_pass_run(&pass, MINUTE_MS, 1);
	assert_int_equal(pass.error, EDQUOT);
	assert_holds(&tree, "writeback", "");

	tree_write(&tree, "500000", DEVICE "writeback_limit");
	zram_pass_run(&pass, 2 * MINUTE_MS, 1);
	assert_holds(&tree, "writeback", "idle");
	assert_holds(&tree, "writeback_limit", "500000");
	assert_holds(&tree, "writeback_limit_enable", "1");
	tree_remove(&tree);
}

TEST(a_write_that_was_cut_off_is_counted_and_its_limit_lifted)
{
	for (int is_ours = 0; is_ours <= 1; is_ours++) {
		struct tree tree = device_tree("/dev/sdb", "");
		struct zram_pass pass = pass_over(&tree, true, false);

		/* With no limit before, 1,000 pages were allowed, of which 300 went. */
		tree_write(&tree, "3 0 0 1000 50\n", "zram-limit");
		tree_write(&tree, "350 0 350", DEVICE "bd_stat");
		tree_write(&tree, "1", DEVICE "writeback_limit_enable");
		tree_write(&tree, is_ours ? "700" : "9000", DEVICE "writeback_limit");
		zram_pass_run(&pass, MINUTE_MS, 1);
		assert_holds(&tree, "writeback_limit_enable", is_ours ? "0" : "1");
		assert_int_equal(pass.written_pages, is_ours ? 300 : 0);
		tree_remove(&tree);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_what_was_asked_for_is_done),
		cmocka_unit_test(a_device_that_can_do_neither_is_left_alone),
		cmocka_unit_test(the_cap_lasts_for_its_day_across_a_restart),
		cmocka_unit_test(the_operators_own_limit_holds_and_is_put_back),
		cmocka_unit_test(a_write_that_was_cut_off_is_counted_and_its_limit_lifted),
	};

	return cmocka_run_group_tests_name("zram", tests, NULL, NULL);
}
