/* The arithmetic of the Python module: features, cooling and the timing of windows. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <sys/stat.h>

#include "shim/python/native/forecast.h"
#include "shim/python/native/host.h"
#include "shim/python/native/loop_detector.h"
#include "shim/python/native/model.h"
#include "shim/python/native/pages.h"

#define WINDOW_NS (3 * NS_PER_SECOND)
#define PAGE ((uintptr_t)0x10000)

static void features_are_summed_over_a_page_s_objects(unused_parameter void **state)
{
	struct activity one = { .changes = { 4, 4, 4, 4, 2, 2, 2, 2 } };
	struct activity two = { .changes = { 4, 4, 4, 4, 2, 2, 2, 2 }, .objects = { 8, 8, 8, 8 } };
	double features[NR_FEATURES];

	model_features(&one, features);
	assert_memory_equal(features, ((double[]){ 3, 1, 8, 2 }), sizeof(features));
	model_features(&two, features);
	assert_memory_equal(features, ((double[]){ 2 + 1, 2 + 1, 4 + 4, 4 + 2 }), sizeof(features));
}

static void sooner_and_more_writes_predict_more(unused_parameter void **state)
{
	struct activity rare = { .changes = { 1 } }, slow, fast;

	slow = fast = rare;
	memset(slow.changes, 1, HISTORY);
	memset(fast.changes, 4, HISTORY);
	assert_true(model_predict(&rare) < model_predict(&slow));
	assert_true(model_predict(&slow) < model_predict(&fast));
}

static void utilisation_tells_scatter_from_a_sweep(unused_parameter void **state)
{
	struct activity scattered = { 0 }, swept = { 0 }, full = { 0 }, unnamed = { 0 };

	for (size_t i = 0; i < HISTORY; i++) {
		scattered.objects[i] = PAGE + 1024 + i % 3 * 640;
		swept.objects[i] = PAGE + 64;
		full.objects[i] = PAGE + 512 + i * 320;
	}
	assert_true(model_utilisation(&scattered, 64) < 0.2);
	assert_true(model_utilisation(&swept, 64) == 1 && model_utilisation(&full, 64) == 1);
	assert_true(model_utilisation(&unnamed, 64) < 0);
}

static void untouched_never_outranks_touched(unused_parameter void **state)
{
	int least_touched = TIER_TEMPERATURE_MAX, most_untouched = 0;

	for (unsigned history = 0; history < 2048; history++) {
		struct block block = { .grade = history & 1024 ? 100 : 40 };

		for (unsigned window = 0; window < 10; window++) {
			bool touched = history >> window & 1;

			block_observe(&block, 0, touched);
			if (touched)
				least_touched = MIN(least_touched, block.temperature[0]);
			else
				most_untouched = MAX(most_untouched, block.temperature[0]);
		}
		assert_true(history % 1024 > 31 || block.temperature[0] == TIER_TEMPERATURE_IDLE);
	}
	assert_true(most_untouched < least_touched);
}

/* Collections come in every period, until the given time. Returns the number that were noticed. */
static int follow_until(struct forecast *forecast, int64_t end_ms, int64_t period_ms,
			bool automatic)
{
	int noticed = 0;

	*forecast = (struct forecast){ .peak_bytes = GIB };
	for (int64_t now_ms = 100; now_ms <= end_ms; now_ms += 100) {
		double gc_progress =
			automatic ? (double)(now_ms % period_ms) / (double)period_ms : 0;
		struct heap_state heap = { now_ms * NS_PER_MS,
					   GIB,
					   now_ms / period_ms,
					   gc_progress,
					   .unfrozen_objects = UINT64_MAX,
					   .object_bytes = GIB };

		noticed += forecast_update(forecast, heap, WINDOW_NS);
	}
	return noticed;
}

static void windows_fit_between_collections(unused_parameter void **state)
{
	struct forecast forecast;

	assert_int_equal(follow_until(&forecast, 60000, 2000, false), 30);
	assert_in_range(forecast_window_ns(&forecast, WINDOW_NS), NS_PER_SECOND, 1500 * NS_PER_MS);
	forecast.last.now_ns += 1500 * NS_PER_MS;
	assert_int_equal(forecast_window_ns(&forecast, WINDOW_NS), 0);
	forecast.last.now_ns += 5 * NS_PER_SECOND;
	assert_int_equal(forecast_window_ns(&forecast, WINDOW_NS), WINDOW_NS);
}

static void the_first_automatic_collection_is_foreseen(unused_parameter void **state)
{
	struct forecast forecast;

	follow_until(&forecast, 5000, 20000, true);
	assert_int_equal(forecast_window_ns(&forecast, WINDOW_NS), WINDOW_NS);
	follow_until(&forecast, 18000, 20000, true);
	assert_int_equal(forecast_window_ns(&forecast, WINDOW_NS), 0);
	/* Allocation stops just short of it. */
	forecast.last.now_ns += 2 * WINDOW_NS;
	assert_int_equal(forecast_window_ns(&forecast, WINDOW_NS), WINDOW_NS);
}

static void an_overdue_collection_is_not_awaited(unused_parameter void **state)
{
	struct forecast forecast = { .peak_bytes = GIB };
	struct heap_state heap = { .heap_bytes = GIB, .unfrozen_objects = UINT64_MAX };

	while (heap.now_ns < 3 * WINDOW_NS) {
		heap.now_ns += WINDOW_NS / 10;
		heap.gc_progress += 0.1;
		forecast_update(&forecast, heap, WINDOW_NS);
	}
	assert_int_equal(forecast_window_ns(&forecast, WINDOW_NS), WINDOW_NS);
}

static void growth_ends_a_while_after_the_last_peak(unused_parameter void **state)
{
	struct forecast forecast = { .peak_bytes = GIB };
	struct heap_state heap = { .now_ns = NS_PER_SECOND, .heap_bytes = 2 * GIB };

	forecast_update(&forecast, heap, WINDOW_NS);
	assert_true(forecast_is_growing(&forecast));
	heap.now_ns += WINDOW_NS;
	forecast_update(&forecast, heap, WINDOW_NS);
	assert_false(forecast_is_growing(&forecast));
}

/* A scan of a loop that reaches new pages for so many quarters of a window. */
static void scan_loop(struct loop_detector *loop, int64_t loop_quarters, int64_t room_quarters)
{
	loop->extensions = 0;
	loop->last = (struct referenced_count){ 3, 1000 * MIN(3, loop_quarters) };
	for (int64_t at = 4; at < room_quarters; at++)
		if (!loop_continues(loop,
				    (struct referenced_count){ at, 1000 * MIN(at, loop_quarters) }))
			break;
}

static void a_window_shorter_than_the_loop_leaves_windows_missing(unused_parameter void **state)
{
	struct loop_detector loop = { 0 };

	scan_loop(&loop, 12, 16);
	assert_int_equal(loop_missing_windows(&loop), 0);
	scan_loop(&loop, 12, 4);
	assert_int_equal(loop_missing_windows(&loop), 2);
	scan_loop(&loop, 12, 9);
	assert_int_equal(loop_missing_windows(&loop), 1);
	/* The program has become quick. */
	scan_loop(&loop, 2, 16);
	scan_loop(&loop, 2, 4);
	assert_int_equal(loop_missing_windows(&loop), 0);
}

static void write_file(const char *path, const char *text)
{
	autofclose FILE *file = fopen(path, "we");

	assert_non_null(file);
	fputs(text, file);
}

static void headroom_is_the_least_under_any_limit(unused_parameter void **state)
{
	static const char *const files[][2] = {
		{ "a/b/memory.max", "max\n" },
		{ "a/b/memory.current", "100\n" },
		{ "a/memory.max", "1000\n" },
		{ "a/memory.high", "700\n" },
		{ "a/memory.current", "400\n" },
		{ "memory.max", "5000\n" },
		{ "memory.current", "4100\n" },
		{ "memory/memory.limit_in_bytes", "90\n" },
		{ "memory/memory.usage_in_bytes", "100\n" },
		{ "self", "" },
	};
	static const struct {
		const char *membership;
		uint64_t headroom;
	} cases[] = { { "0::/a/b\n", 300 },
		      { "0::/\n", 900 },
		      { "4:memory:/gone\n", 0 },
		      { "", UINT64_MAX } };
	char root[] = "/tmp/tierd-cgroups-XXXXXX";

	assert_true(mkdtemp(root) && !chdir(root));
	assert_false(mkdir("a", 0700) || mkdir("a/b", 0700) || mkdir("memory", 0700));
	for (size_t i = 0; i < ARRAY_SIZE(files); i++)
		write_file(files[i][0], files[i][1]);
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		write_file("self", cases[i].membership);
		assert_int_equal(host_cgroup_headroom("self", root), cases[i].headroom);
	}
	for (size_t i = 0; i < ARRAY_SIZE(files); i++)
		unlink(files[i][0]);
	assert_false(rmdir("a/b") || rmdir("a") || rmdir("memory") || rmdir(root));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(features_are_summed_over_a_page_s_objects),
		cmocka_unit_test(sooner_and_more_writes_predict_more),
		cmocka_unit_test(utilisation_tells_scatter_from_a_sweep),
		cmocka_unit_test(untouched_never_outranks_touched),
		cmocka_unit_test(headroom_is_the_least_under_any_limit),
		cmocka_unit_test(windows_fit_between_collections),
		cmocka_unit_test(the_first_automatic_collection_is_foreseen),
		cmocka_unit_test(an_overdue_collection_is_not_awaited),
		cmocka_unit_test(growth_ends_a_while_after_the_last_peak),
		cmocka_unit_test(a_window_shorter_than_the_loop_leaves_windows_missing),
	};

	return cmocka_run_group_tests_name("python sampling", tests, NULL, NULL);
}
