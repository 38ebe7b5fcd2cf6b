/* What is read from procfs, and the idle-page bitmap, mostly on fixtures. */
#include "tests/unit/support/unit.h"

#include <linux/kernel-page-flags.h>
#include <sys/mman.h>

#include "server/sources/idle_bitmap.h"
#include "server/workload/locate.h"
#include "server/workload/match.h"
#include "server/workload/pagemap.h"

#define UID "0f3c1a52-7b1e-4c59-9d3a-6a2f8e4b7c10"

TEST(a_name_cannot_forge_the_fields_after_it)
{
	struct proc_stat stat;
	char name[COMM_SIZE];

	assert_true(proc_parse_stat(&stat, "7 (a) Z 9 (\n) S 3 7 7 0 -1 4194304 0 0 0 0 55 0 0 0 "
					   "20 0 4 0 1234 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 17 6 0"));
	status_name("Name:\ta) Z 9 (\\n\nState:\tS", name);
	assert_string_equal(name, "a) Z 9 (\n");
	assert_true(stat.start_time == 1234 && stat.cpu == 6 && !stat.dead);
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

TEST(hugetlbfs_is_kept_from_swap_without_a_slow_node)
{
	char maps[] = "200000-400000 rw-p 0 00:10 7 /anon_hugepage\n400000-401000 rw-p 0 00:00 0";
	static const struct topology topology = { .count = 1, .nodes[0].place = PLACE_FAST };
	struct restrictions restrictions = { 0 };
	autovec mapping_list mappings = { 0 };
	struct tree tree = tree_new();

	tree_write(&tree,
		   "200000-400000 rw-p 0 00:10 7\nVmFlags: rd wr mr mw me de ht sd \n"
		   "400000-401000 rw-p 0 00:00 0\nVmFlags: rd wr mr mw me ac hg \n",
		   "smaps");
	mappings_parse(&mappings, maps);
	restrictions_read(&restrictions, tree.dir,
			  unswappable_kib("VmLck:\t0 kB\nHugetlbPages:\t2048 kB"), &mappings,
			  &topology);
	assert_true(restrictions_on(&restrictions, &mappings.items[0]) & PAGE_NO_SWAP);
	assert_int_equal(restrictions_on(&restrictions, &mappings.items[1]), 0);
	vec_free(&restrictions.list);
	tree_remove(&tree);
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
	assert_true(matches("/system.slice/db@a.b.service", "unit=db@"));
	assert_false(matches("/system.slice/db@a.scope", "unit=db@"));
	assert_false(matches("/system.slice/db@a.service", "unit=db@b"));
	assert_true(matches("/user.slice/user@7.service/app.slice/db.service", "unit=db user=7"));
	assert_false(
		matches("/user.slice/user@8.service/user@7.service/db.service", "unit=db user=7"));
	assert_false(matches("/system.slice/db.service", "unit=db user=0"));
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

TEST(a_guard_page_is_not_in_swap)
{
	/* As it reads without CAP_SYS_ADMIN, which hides the swap type. */
	assert_false(pagemap_in_swap(PAGEMAP_SWAPPED | UINT64_C(1) << 58));
	assert_true(pagemap_in_swap(PAGEMAP_SWAPPED));
}

TEST(the_huge_zero_page_takes_no_memory)
{
	const size_t huge = CHUNK_PAGES * PAGE_BYTES;
	char *memory = mmap(NULL, 2 * huge, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	char *start = memory + -(uintptr_t)memory % huge;
	autoclose int self = open_directory(AT_FDCWD, "/proc/self");
	autoclose int pagemap = openat(self, "pagemap", O_RDONLY);
	autovec mapping_list mappings = { 0 };
	static const struct topology topology = { .count = 1, .nodes[0].place = PLACE_FAST };
	const struct process_locator locator = {
		.common = { .page_flags = -1, .charges = -1, .topology = &topology },
		.pagemap = pagemap,
		.mappings = &mappings
	};
	struct located_chunk chunk;
	uint64_t first = (uintptr_t)start >> PAGE_SHIFT, second;

	madvise(start, huge, MADV_HUGEPAGE);
	(void)*(volatile char *)start;
	assert_true(pagemap_read(pagemap, first + 1, 1, &second));
	if (!(second & PAGEMAP_PRESENT)) {
		print_message("skipped: this machine has transparent huge pages off\n");
		skip();
	}
	assert_true(mappings_read(&mappings, self));
	assert_false(locate_chunk(&locator, first, &chunk));
	assert_memory_equal(chunk.states, (uint8_t[CHUNK_PAGES]){ PLACE_NONE }, CHUNK_PAGES);
	munmap(memory, 2 * huge);
}

TEST(the_idle_bitmap_is_read_and_marked_by_frame)
{
	autofclose FILE *file = tmpfile();
	uint64_t bitmap[3] = { 0, UINT64_C(1) << 63, 0 };
	const uint64_t entries[CHUNK_PAGES] = { PAGEMAP_PRESENT | 127, PAGEMAP_PRESENT | 128,
						PAGEMAP_SWAPPED | 129, PAGEMAP_PRESENT };
	uint8_t verdicts[CHUNK_PAGES];

	assert_int_equal(pwrite(fileno(file), bitmap, sizeof(bitmap), 0), sizeof(bitmap));
	idle_bitmap_read_and_mark(fileno(file), entries, verdicts);
	assert_memory_equal(
		verdicts, ((uint8_t[]){ TOUCH_NONE, TOUCH_SEEN, TOUCH_UNKNOWN, TOUCH_UNKNOWN }), 4);
	assert_int_equal(pread(fileno(file), bitmap, sizeof(bitmap), 0), sizeof(bitmap));
	assert_true(bitmap[0] == 0 && bitmap[2] == 1);
}

TEST(a_folio_is_as_idle_as_its_head)
{
	enum {
		HEAD = 1 << KPF_COMPOUND_HEAD,
		TAIL = 1 << KPF_COMPOUND_TAIL,
		IDLE = TOUCH_NONE,
		USED = TOUCH_SEEN
	};
	autofclose FILE *file = tmpfile();
	const uint64_t flags[] = {
		0, 0, 0, 0, HEAD, TAIL, TAIL, TAIL, HEAD, TAIL, 0, 0, HEAD, TAIL
	};
	const uint64_t frames[] = { 4, 5, 6, 7, 8, 9, 10, 11, 1, 13 };
	uint8_t verdicts[CHUNK_PAGES] = {
		IDLE, USED, USED, USED, USED, USED, IDLE, USED, IDLE, USED
	};
	const uint8_t expected[] = { IDLE, IDLE, IDLE, IDLE, USED, USED, IDLE, USED, IDLE, USED };
	uint64_t entries[CHUNK_PAGES] = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(frames); i++)
		entries[i] = PAGEMAP_PRESENT | frames[i];
	assert_int_equal(pwrite(fileno(file), flags, sizeof(flags), 0), sizeof(flags));
	idle_bitmap_follow_heads(fileno(file), entries, verdicts);
	assert_memory_equal(verdicts, expected, sizeof(expected));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_name_cannot_forge_the_fields_after_it),
		cmocka_unit_test(mappings_leave_out_what_cannot_be_used),
		cmocka_unit_test(hugetlbfs_is_kept_from_swap_without_a_slow_node),
		cmocka_unit_test(cgroups_match_by_whole_names),
		cmocka_unit_test(a_user_cannot_pose_as_a_unit_or_a_pod),
		cmocka_unit_test(a_guard_page_is_not_in_swap),
		cmocka_unit_test(the_huge_zero_page_takes_no_memory),
		cmocka_unit_test(the_idle_bitmap_is_read_and_marked_by_frame),
		cmocka_unit_test(a_folio_is_as_idle_as_its_head),
	};

	return cmocka_run_group_tests_name("kernel text", tests, NULL, NULL);
}
