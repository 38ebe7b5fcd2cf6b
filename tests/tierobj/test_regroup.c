/* What the collector makes of the heaps, judged by the kernel where it can be. */
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "shim/c/threshold.h"
#include "tests/tierobj/support.h"

#define COUNT 20000

static void settle_with_every(const struct objects *objects, size_t step)
{
	for (int window = 0; window < WINDOWS_TO_COLD; window++) {
		use_every(objects, step);
		collect(1);
	}
}

TEST(the_threshold_follows_the_promotion_rate_within_its_range)
{
	assert_true(promotion_rate(2, 100, 120) == 0.01);
	assert_true(promotion_rate(0, 0, 120) == 0);
	assert_int_equal(next_threshold(3, 100, false), 4);
	assert_int_equal(next_threshold(3, 100, true), 2);
	assert_int_equal(next_threshold(3, 0, true), 3);
	assert_int_equal(next_threshold(32, 100, false), 32);
	assert_int_equal(next_threshold(1, 100, true), 1);
}

/* Runs first, while the threshold is as it starts. */
TEST(an_object_is_cold_after_three_idle_windows)
{
	struct objects objects = make_objects(100, 64);

	collect(3);
	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_NEW), 100);
	collect(1);
	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_COLD), 100);

	use_every(&objects, 2);
	collect(1);
	assert_int_equal(get_stats().cold_threshold, 4);
	collect(3);
	assert_int_equal(get_stats().cold_threshold, 1);
	free_objects(&objects);
}

TEST(scattered_hot_objects_are_packed_together)
{
	struct objects objects = make_objects(COUNT, 1024);

	collect(1);
	use_every(&objects, 10);
	collect(1);
	assert_in_range(100 * get_stats().page_utilisation, 24, 26);

	settle_with_every(&objects, 10);
	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_HOT), COUNT / 10);
	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_COLD), COUNT - COUNT / 10);
	assert_true(get_stats().page_utilisation > 0.99);
	/* The headers of the spans that were emptied are freed a little later. */
	for (int i = 0; i < 300 && get_stats().metadata_bytes > 16 * COUNT; i++)
		usleep(100000);
	assert_true(get_stats().metadata_bytes <= 16 * COUNT);
	assert_int_equal(resident_bytes(TOBJ_HEAP_NEW), 0);
	assert_in_range(resident_bytes(TOBJ_HEAP_HOT), COUNT / 10 * KIB, COUNT / 9 * KIB);
	assert_true(all_intact(&objects));
	free_objects(&objects);
}

static void thin_out(struct objects *objects, enum tobj_heap heap)
{
	assert_int_equal(count_in_heap(objects, heap), COUNT);
	for (size_t i = 0; i < COUNT; i++)
		if (i % 4)
			tobj_free(&objects->guides[i]);
	for (int window = 0; window < 3; window++) {
		if (heap == TOBJ_HEAP_HOT)
			use_every(objects, 1);
		collect(1);
	}
	assert_int_equal(count_in_heap(objects, heap), COUNT / 4);
	assert_true(resident_bytes(heap) <= COUNT / 4 * KIB + 4 * MIB);
	assert_true(all_intact(objects));
	free_objects(objects);
	assert_int_equal(resident_bytes(heap), 0);
}

TEST(hot_is_compacted)
{
	struct objects objects = make_objects(COUNT, 1024);

	settle_with_every(&objects, 1);
	thin_out(&objects, TOBJ_HEAP_HOT);
}

TEST(cold_is_compacted)
{
	struct objects objects = make_objects(COUNT, 1024);

	collect(WINDOWS_TO_COLD);
	thin_out(&objects, TOBJ_HEAP_COLD);
}

static bool is_advised_huge(enum tobj_heap heap)
{
	FILE *smaps = fopen("/proc/self/smaps", "r");
	uint64_t address = get_stats().heaps[heap].start, start, end;
	bool inside = false, huge = false;
	char line[512];

	while (fgets(line, sizeof(line), smaps)) {
		if (sscanf(line, "%lx-%lx", &start, &end) == 2)
			inside = start <= address && address < end;
		else if (inside && strncmp(line, "VmFlags:", 8) == 0)
			huge = strstr(line, " hg");
	}
	fclose(smaps);
	return huge;
}

TEST(only_a_large_hot_heap_asks_for_huge_pages)
{
	if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0) {
		print_message("this kernel has no transparent huge pages\n");
		skip();
	}

	struct objects objects = make_objects(COUNT, 1024);

	settle_with_every(&objects, 100);
	assert_false(is_advised_huge(TOBJ_HEAP_HOT));
	settle_with_every(&objects, 1);
	assert_true(is_advised_huge(TOBJ_HEAP_HOT));
	assert_false(is_advised_huge(TOBJ_HEAP_COLD));
	free_objects(&objects);
}

static void churn(tobj_guide *guide, size_t bytes)
{
	for (size_t done = 0; done < bytes; done += KIB) {
		TOBJ_SCOPE;
		memset(tobj_alloc(guide, KIB), 0xff, KIB);
	}
}

TEST(freed_slots_are_reused_without_the_collector)
{
	tobj_guide guide = { 0 };

	tobj_stop();
	churn(&guide, 256 * MIB);
	assert_true(resident_bytes(TOBJ_HEAP_NEW) < 4 * MIB);
	tobj_free(&guide);
	assert_int_equal(start_runtime(NULL), 0);
}

struct straggler {
	struct objects *objects;
	sem_t has_taken, go_on;
	bool intact;
};

/* Takes two objects at once and two more much later, all in one scope. */
static void *straggle(void *argument)
{
	struct straggler *self = argument;
	void *taken[4];
	TOBJ_SCOPE;

	for (size_t i = 0; i < 4; i += 2) {
		taken[i] = tobj_get(&self->objects->guides[i]);
		taken[i + 1] = tobj_get(&self->objects->guides[i + 1]);
		sem_post(&self->has_taken);
		sem_wait(&self->go_on);
	}
	self->intact = true;
	for (size_t i = 0; i < 4; i++)
		self->intact &= is_filled(taken[i], KIB, i);
	return NULL;
}

TEST(a_stuck_scope_keeps_its_objects_and_stops_nothing_else)
{
	struct objects objects = make_objects(COUNT, KIB);
	struct straggler straggler = { .objects = &objects };
	tobj_guide scratch = { 0 };
	pthread_t thread;

	settle_with_every(&objects, COUNT);
	sem_init(&straggler.has_taken, 0, 0);
	sem_init(&straggler.go_on, 0, 0);
	pthread_create(&thread, NULL, straggle, &straggler);
	sem_wait(&straggler.has_taken);
	collect(1);
	use_every(&objects, 1);
	collect(1);
	assert_true(count_in_heap(&objects, TOBJ_HEAP_HOT) > COUNT * 0.99);

	sem_post(&straggler.go_on);
	sem_wait(&straggler.has_taken);
	tobj_free(&objects.guides[1]);
	tobj_free(&objects.guides[3]);
	churn(&scratch, 256 * MIB);
	assert_true(resident_bytes(TOBJ_HEAP_NEW) < 16 * MIB);
	collect(WINDOWS_TO_COLD);
	assert_true(count_in_heap(&objects, TOBJ_HEAP_COLD) > COUNT * 0.99);
	assert_int_equal(tobj_heap_of(&objects.guides[2]), TOBJ_HEAP_HOT);
	tobj_stop();
	assert_int_equal(start_runtime(NULL), 0);

	sem_post(&straggler.go_on);
	pthread_join(thread, NULL);
	assert_true(straggler.intact);
	collect(2);
	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_COLD), COUNT - 2);
	assert_int_equal(get_stats().deferred_bytes, 0);
	assert_true(all_intact(&objects));
	tobj_free(&scratch);
	free_objects(&objects);
}

static void *exit_inside_a_scope(unused_parameter void *argument)
{
	tobj_enter();
	tobj_enter();
	return NULL;
}

TEST(a_thread_that_exits_closes_its_scope)
{
	uint64_t before = get_stats().long_scopes;
	pthread_t thread;

	pthread_create(&thread, NULL, exit_inside_a_scope, NULL);
	pthread_join(thread, NULL);
	collect(2);
	assert_int_equal(get_stats().long_scopes, before);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_threshold_follows_the_promotion_rate_within_its_range),
		cmocka_unit_test(an_object_is_cold_after_three_idle_windows),
		cmocka_unit_test(scattered_hot_objects_are_packed_together),
		cmocka_unit_test(hot_is_compacted),
		cmocka_unit_test(cold_is_compacted),
		cmocka_unit_test(only_a_large_hot_heap_asks_for_huge_pages),
		cmocka_unit_test(freed_slots_are_reused_without_the_collector),
		cmocka_unit_test(a_stuck_scope_keeps_its_objects_and_stops_nothing_else),
		cmocka_unit_test(a_thread_that_exits_closes_its_scope),
	};

	return cmocka_run_group_tests(tests, start_plain, stop_runtime);
}
