/* Scopes that overlap or are jumped out of, scans, and pins. */
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/tierobj/support.h"

#define COUNT 2000

struct reader {
	pthread_t thread;
	tobj_guide *guide;
	uint64_t seed;
	sem_t has_taken, go_on;
	bool intact;
};

static void *read_slowly(void *argument)
{
	struct reader *reader = argument;
	TOBJ_SCOPE;
	const void *object = tobj_get(reader->guide);

	sem_post(&reader->has_taken);
	sem_wait(&reader->go_on);
	reader->intact = is_filled(object, KIB, reader->seed);
	return NULL;
}

static void begin_reading(struct reader *reader, tobj_guide *guide, uint64_t seed)
{
	*reader = (struct reader){ .guide = guide, .seed = seed };
	sem_init(&reader->has_taken, 0, 0);
	sem_init(&reader->go_on, 0, 0);
	pthread_create(&reader->thread, NULL, read_slowly, reader);
	sem_wait(&reader->has_taken);
}

static void end_reading(struct reader *reader)
{
	sem_post(&reader->go_on);
	pthread_join(reader->thread, NULL);
	assert_true(reader->intact);
}

static void replace_all(const struct objects *objects, uint64_t seed)
{
	for (size_t i = 0; i < objects->count; i++) {
		TOBJ_SCOPE;
		fill(tobj_alloc(&objects->guides[i], KIB), KIB, seed);
	}
}

/* Some long scope is open at every moment, and one more stays open throughout. */
TEST(freed_slots_are_reused_while_long_scopes_overlap)
{
	struct objects objects = make_objects(COUNT, KIB);
	struct reader readers[2], idler;

	begin_reading(&idler, &objects.guides[0], 0);
	begin_reading(&readers[0], &objects.guides[0], 0);
	for (uint64_t round = 1; round <= 12; round++) {
		replace_all(&objects, round);
		begin_reading(&readers[round % 2], &objects.guides[0], round);
		collect(1);
		end_reading(&readers[(round - 1) % 2]);
	}
	assert_in_range(get_stats().deferred_bytes, 0, 5 * COUNT * KIB);
	end_reading(&readers[0]);
	end_reading(&idler);
	free_objects(&objects);
	collect(1);
	assert_int_equal(get_stats().deferred_bytes, 0);
}

TEST(a_scan_warms_nothing)
{
	struct objects objects = make_objects(COUNT, KIB);

	collect(WINDOWS_TO_COLD);
	tobj_scan_begin();
	assert_true(all_intact(&objects));
	tobj_scan_end();
	collect(1);
	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_COLD), COUNT);
	assert_true(all_intact(&objects));
	collect(1);
	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_HOT), COUNT);
	free_objects(&objects);
}

TEST(a_child_that_only_reads_writes_to_no_guide)
{
	struct objects objects = make_objects(COUNT, KIB);
	static tobj_guide before[COUNT];
	int status;

	collect(WINDOWS_TO_COLD);
	memcpy(before, objects.guides, sizeof(before));

	pid_t child = fork();

	if (!child) {
		if (!all_intact(&objects) || memcmp(before, objects.guides, sizeof(before)))
			_exit(1);
		/* From here on it is a program like any other. */
		tobj_collect();
		all_intact(&objects);
		tobj_collect();
		_exit(count_in_heap(&objects, TOBJ_HEAP_HOT) == COUNT ? 0 : 2);
	}
	assert_int_equal(waitpid(child, &status, 0), child);
	assert_int_equal(status, 0);
	free_objects(&objects);
}

TEST(a_pinned_object_stays_until_it_is_unpinned)
{
	struct objects objects = make_objects(2, KIB);

	tobj_enter();
	char *object = tobj_get(&objects.guides[0]);
	tobj_pin(object + 10);
	tobj_leave();

	collect(WINDOWS_TO_COLD);
	assert_true(is_filled(object, KIB, 0));
	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_COLD), 1);
	assert_int_equal(get_stats().pinned_bytes, KIB);
	tobj_unpin(&objects.guides[0]);
	collect(WINDOWS_TO_COLD);
	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_COLD), 2);
	assert_int_equal(get_stats().pinned_bytes, 0);
	assert_true(all_intact(&objects));
	free_objects(&objects);
}

TEST(unwinding_closes_the_scopes_that_a_jump_has_left)
{
	unsigned depth = tobj_scope_depth();

	tobj_enter();
	tobj_enter();
	assert_int_not_equal(tobj_collect(), 0);
	tobj_unwind(depth);
	collect(1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(freed_slots_are_reused_while_long_scopes_overlap),
		cmocka_unit_test(a_scan_warms_nothing),
		cmocka_unit_test(a_child_that_only_reads_writes_to_no_guide),
		cmocka_unit_test(a_pinned_object_stays_until_it_is_unpinned),
		cmocka_unit_test(unwinding_closes_the_scopes_that_a_jump_has_left),
	};

	return cmocka_run_group_tests(tests, start_plain, stop_runtime);
}
