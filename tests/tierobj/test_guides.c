/* The calls on guides, each while objects are being moved. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "shim/c/classes.h"
#include "tests/tierobj/support.h"

static void *address_of(tobj_guide *guide)
{
	TOBJ_SCOPE;
	return tobj_get(guide);
}

static void give_object(tobj_guide *guide, size_t size, uint64_t seed)
{
	TOBJ_SCOPE;
	fill(tobj_alloc(guide, size), size, seed);
}

TEST(each_size_gets_the_smallest_class_that_fits)
{
	for (size_t size = 1; size <= MAX_OBJECT_SIZE; size += 1 + size / 97) {
		unsigned size_class = class_of_size(size);

		assert_in_range(size_class, 0, NR_CLASSES - 1);
		assert_in_range(class_size(size_class), size, size + MAX(15, size / 16));
		assert_true(size_class == 0 || class_size(size_class - 1) < size);
	}
	assert_int_equal(class_of_size(MAX_OBJECT_SIZE), NR_CLASSES - 1);
}

TEST(an_empty_guide_is_all_zero)
{
	tobj_guide guide = { 0 }, zero = { 0 };

	assert_null(address_of(&guide));
	tobj_free(&guide);
	give_object(&guide, 0, 0);
	assert_false(tobj_is_empty(&guide));
	tobj_free(&guide);
	assert_memory_equal(&guide, &zero, sizeof(guide));
}

TEST(objects_of_all_sizes_survive_every_heap)
{
	static const size_t sizes[] = { 1, 16, 17, 513, 4096, 4097, 33000, 65536, 65537, 5 * MIB };
	tobj_guide guides[ARRAY_SIZE(sizes)] = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		give_object(&guides[i], sizes[i], i);
	collect(WINDOWS_TO_COLD);
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		assert_int_equal(tobj_heap_of(&guides[i]), TOBJ_HEAP_COLD);
		assert_true(holds(&guides[i], sizes[i], i));
	}
	collect(1);
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		assert_int_equal(tobj_heap_of(&guides[i]), TOBJ_HEAP_HOT);
		assert_true(holds(&guides[i], sizes[i], i));
		assert_int_equal((uintptr_t)address_of(&guides[i]) % 16, 0);
		tobj_free(&guides[i]);
	}
}

TEST(a_failed_allocation_leaves_the_guide_alone)
{
	tobj_guide guide = { 0 };

	give_object(&guide, 100, 7);
	assert_null(tobj_alloc(&guide, SIZE_MAX));
	assert_null(tobj_resize(&guide, SIZE_MAX - 8));
	assert_int_equal(errno, ENOMEM);
	assert_true(holds(&guide, 100, 7));
	tobj_free(&guide);
}

TEST(resize_keeps_the_contents)
{
	tobj_guide guide = { 0 };

	give_object(&guide, 100, 7);
	collect(WINDOWS_TO_COLD);
	assert_true(tobj_size(tobj_resize(&guide, 100000)) >= 100000);
	assert_true(holds(&guide, 100, 7));
	assert_int_equal(tobj_size(tobj_resize(&guide, 10)), 16);
	assert_true(holds(&guide, 10, 7));
	tobj_free(&guide);
}

TEST(an_address_outlives_free_until_the_outermost_leave)
{
	tobj_guide guide = { 0 };

	give_object(&guide, 1000, 7);
	tobj_enter();
	tobj_enter();
	void *object = tobj_get(&guide);
	tobj_leave();
	for (int i = 0; i < 10000; i++)
		give_object(&guide, 1000, 8);
	assert_true(is_filled(object, 1000, 7));
	assert_int_equal(tobj_collect(), -EDEADLK);
	tobj_leave();
	tobj_free(&guide);
}

TEST(an_exchanged_object_is_loose_and_stays_put)
{
	tobj_guide guide = { 0 };

	give_object(&guide, 100, 7);
	void *object = tobj_exchange(&guide, NULL);
	collect(WINDOWS_TO_COLD);
	assert_true(is_filled(object, 100, 7));

	tobj_replace(&guide, object);
	collect(WINDOWS_TO_COLD);
	assert_int_equal(tobj_heap_of(&guide), TOBJ_HEAP_COLD);
	assert_true(holds(&guide, 100, 7));
	tobj_free(&guide);
}

TEST(compare_exchange_succeeds_only_against_the_current_object)
{
	tobj_guide guide = { 0 };
	void *first = tobj_new(32), *second = tobj_new(32), *expected = NULL;

	tobj_enter();
	assert_true(tobj_compare_exchange(&guide, &expected, first));
	assert_false(tobj_compare_exchange(&guide, &expected, second));
	assert_ptr_equal(expected, first);
	assert_true(tobj_compare_exchange(&guide, &expected, second));
	tobj_leave();
	tobj_delete(first);
	collect(WINDOWS_TO_COLD);
	assert_int_equal(tobj_heap_of(&guide), TOBJ_HEAP_COLD);
	tobj_free(&guide);
}

TEST(a_move_is_not_a_use_and_frees_the_old_guide_for_unmapping)
{
	tobj_guide to = { 0 }, *from = mmap(NULL, 4096, PROT_READ | PROT_WRITE,
					    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	give_object(from, 100, 7);
	collect(WINDOWS_TO_COLD);
	tobj_move(&to, from);
	assert_true(tobj_is_empty(from));
	munmap(from, 4096);
	collect(1);
	assert_int_equal(tobj_heap_of(&to), TOBJ_HEAP_COLD);
	assert_true(holds(&to, 100, 7));
	collect(1);
	assert_int_equal(tobj_heap_of(&to), TOBJ_HEAP_HOT);
	tobj_free(&to);
}

TEST(what_cannot_be_moved_safely_is_pinned)
{
	tobj_guide first = { 0 }, second = { 0 }, outer = { 0 };

	give_object(&first, 100, 7);
	tobj_enter();
	tobj_exchange(&second, tobj_get(&first));
	tobj_guide *inner = memset(tobj_alloc(&outer, 64), 0, 64);
	give_object(inner, 100, 8);
	tobj_leave();

	collect(WINDOWS_TO_COLD);
	assert_ptr_equal(address_of(&first), address_of(&second));
	assert_ptr_equal(address_of(&outer), inner);
	assert_int_equal(tobj_heap_of(inner), TOBJ_HEAP_COLD);
	assert_true(holds(inner, 100, 8));
	tobj_free(inner);
	tobj_free(&outer);
	tobj_exchange(&second, NULL);
	tobj_free(&first);
}

TEST(foreign_pointers_pass_through)
{
	void *pointers[] = { (char *)"a literal" + 1, (void *)-1, (void *)1, strdup("text") };
	tobj_guide guide = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(pointers); i++) {
		assert_ptr_equal(tobj_exchange(&guide, pointers[i]), i ? pointers[i - 1] : NULL);
		collect(1);
		assert_ptr_equal(address_of(&guide), pointers[i]);
	}
	assert_string_equal(tobj_resize(&guide, 1000), "text");
	assert_int_equal(tobj_heap_of(&guide), TOBJ_HEAP_NEW);
	tobj_free(&guide);
}

TEST(forget_finds_the_guides_and_only_those)
{
	struct {
		tobj_guide guide;
		void *alias;
	} block = { 0 };

	give_object(&block.guide, 100, 7);
	void *object = block.alias = address_of(&block.guide);
	tobj_forget(&block, sizeof(block));
	assert_true(tobj_is_empty(&block.guide));
	assert_ptr_equal(block.alias, object);
	collect(WINDOWS_TO_COLD);
	assert_true(is_filled(object, 100, 7));
	tobj_delete(object);
}

TEST(typed_guides_give_typed_pointers)
{
	struct point {
		int x, y;
	};
	TOBJ_GUIDE(struct point) first = { 0 }, second = { 0 };
	TOBJ_SCOPE;

	assert_int_equal(sizeof(first), sizeof(void *));
	*TOBJ_ALLOC(&first) = (struct point){ 1, 2 };
	TOBJ_RESIZE(&first, 100 * sizeof(struct point))[99].x = 3;
	TOBJ_MOVE(&second, &first);
	TOBJ_REPLACE(&first, TOBJ_EXCHANGE(&second, NULL));
	assert_int_equal(TOBJ_GET(&first)->y + TOBJ_GET(&first)[99].x, 5);
	TOBJ_FREE(&first);
}

TEST(objects_outlive_stop_and_start)
{
	tobj_guide guide = { 0 };

	give_object(&guide, 100, 7);
	tobj_stop();
	tobj_stop();
	assert_int_equal(tobj_collect(), -ESRCH);
	assert_true(holds(&guide, 100, 7));
	give_object(&guide, 200, 8);
	assert_int_equal(start_runtime(NULL), 0);
	assert_int_equal(tobj_start(), 0);
	collect(WINDOWS_TO_COLD);
	assert_int_equal(tobj_heap_of(&guide), TOBJ_HEAP_COLD);
	assert_true(holds(&guide, 200, 8));
	tobj_free(&guide);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_size_gets_the_smallest_class_that_fits),
		cmocka_unit_test(an_empty_guide_is_all_zero),
		cmocka_unit_test(objects_of_all_sizes_survive_every_heap),
		cmocka_unit_test(a_failed_allocation_leaves_the_guide_alone),
		cmocka_unit_test(resize_keeps_the_contents),
		cmocka_unit_test(an_address_outlives_free_until_the_outermost_leave),
		cmocka_unit_test(an_exchanged_object_is_loose_and_stays_put),
		cmocka_unit_test(compare_exchange_succeeds_only_against_the_current_object),
		cmocka_unit_test(a_move_is_not_a_use_and_frees_the_old_guide_for_unmapping),
		cmocka_unit_test(what_cannot_be_moved_safely_is_pinned),
		cmocka_unit_test(foreign_pointers_pass_through),
		cmocka_unit_test(forget_finds_the_guides_and_only_those),
		cmocka_unit_test(typed_guides_give_typed_pointers),
		cmocka_unit_test(objects_outlive_stop_and_start),
	};

	return cmocka_run_group_tests(tests, start_plain, stop_runtime);
}
