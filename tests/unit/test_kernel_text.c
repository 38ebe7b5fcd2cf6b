/* What is read from procfs, and the idle-page bitmap, on fixtures. */
#include "tests/unit/support/unit.h"

#include "server/sources/idle_bitmap.h"
#include "server/workload/layout.h"
#include "server/workload/match.h"
#include "server/workload/pagemap.h"

#define UID "0f3c1a52-7b1e-4c59-9d3a-6a2f8e4b7c10"

TEST(a_name_cannot_forge_the_fields_after_it)
{
	struct proc_stat stat;

	assert_true(proc_parse_stat(&stat, "7 (a) Z 9 (\n) S 3 7 7 0 -1 4194304 0 0 0 0 55 0 0 0 "
					   "20 0 4 0 1234 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 17 6 0"));
	assert_string_equal(stat.comm, "a) Z 9 (\n");
	assert_true(stat.parent == 3 && stat.start_time == 1234 && stat.cpu == 6 && !stat.dead);
	assert_false(proc_parse_stat(&stat, "7 (a) S 3"));
	assert_int_equal(field_number("Name:\tx Uid: 5\nUid:\t9", "Uid:"), 9);
}

TEST(mappings_leave_out_what_cannot_be_used)
{
	char maps[] = "1000-3000 r-xp 0 08:01 5 /bin/a b\n3000-5000 rw-p 0 00:00 0\n5000-6000 ---p "
		      "0 00:00 0\n"
		      "6000-7000 rw-p 0 00:00 0  [stack]\n8000-9000 r--p 0 00:00 0  [vvar]";
	autovec mapping_list mappings = { 0 };

	mappings_parse(&mappings, maps);
	assert_int_equal(mappings.count, 3);
	assert_true(mappings_find(&mappings, 1)->code && mappings_find(&mappings, 6)->stack);
	assert_true(mappings_cover(&mappings, 2, 5));
	assert_false(mappings_cover(&mappings, 2, 7));
}

static bool matches(const char *path, const char *word)
{
	struct selector selector;
	struct error error;

	assert_true(selector_parse(&selector, word, &error));
	return cgroup_matches(path, &selector);
}

TEST(cgroups_match_by_whole_names)
{
	assert_true(matches("/a/b", "cgroup=a"));
	assert_false(matches("/ab", "cgroup=/a"));
	assert_true(matches("/system.slice/db.service/worker", "unit=db"));
	assert_false(matches("/system.slice/mydb.service", "unit=db"));
	assert_true(matches("/kubepods/burstable/pod" UID "/c", "pod=" UID));
}

TEST(a_user_cannot_pose_as_a_unit_or_a_pod)
{
	struct pod pod;

	assert_false(matches("/user.slice/user@1000.service/app.slice/db.service", "unit=db"));
	assert_false(cgroup_pod("/user.slice/user@1000.service/kubepods/pod" UID, &pod));
	assert_true(cgroup_pod("/kubepods/besteffort/pod" UID "/kubepods/pod" UID, &pod));
	assert_int_equal(pod.class, POD_BESTEFFORT);
}

TEST(the_idle_bitmap_is_read_and_marked_by_frame)
{
	autofclose FILE *file = tmpfile();
	uint64_t bitmap[3] = { 0, UINT64_C(1) << 63, 0 };
	const uint64_t entries[CHUNK_PAGES] = { PAGEMAP_PRESENT | 127, PAGEMAP_PRESENT | 128,
						PAGEMAP_SWAPPED | 129, PAGEMAP_PRESENT };
	uint8_t verdicts[CHUNK_PAGES];

	assert_int_equal(pwrite(fileno(file), bitmap, sizeof(bitmap), 0), sizeof(bitmap));
	idle_bitmap_harvest(fileno(file), entries, verdicts);
	assert_memory_equal(
		verdicts,
		((uint8_t[]){ IDLE_UNTOUCHED, IDLE_ACCESSED, IDLE_UNKNOWN, IDLE_UNKNOWN }), 4);
	assert_int_equal(pread(fileno(file), bitmap, sizeof(bitmap), 0), sizeof(bitmap));
	assert_true(bitmap[0] == 0 && bitmap[2] == 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_name_cannot_forge_the_fields_after_it),
		cmocka_unit_test(mappings_leave_out_what_cannot_be_used),
		cmocka_unit_test(cgroups_match_by_whole_names),
		cmocka_unit_test(a_user_cannot_pose_as_a_unit_or_a_pod),
		cmocka_unit_test(the_idle_bitmap_is_read_and_marked_by_frame),
	};

	return cmocka_run_group_tests_name("kernel text", tests, NULL, NULL);
}
