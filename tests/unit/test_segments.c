/* How shared pages are named, whatever their addresses. */
#include "tests/unit/support/unit.h"

#include "server/workload/backing.h"
#include "server/workload/segments.h"

TEST(every_page_of_every_file_has_a_key_of_its_own)
{
	static const uint64_t offsets[] = { 0, 2047, 2048, 8191, 8192, 1 << 23, UINT64_C(1) << 40 };
	static const struct file_id files[] = { { .device = 1, .inode = 1 },
						{ .device = 1, .inode = 2 } };
	struct segments segments = { 0 };
	autovec VEC(uint64_t) keys = { 0 };

	for (size_t file = 0; file < ARRAY_SIZE(files); file++) {
		for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
			struct segment *segment =
				segments_make(&segments, &files[file], offsets[i]);
			uint64_t key = segment_key(segment, offsets[i]);

			assert_ptr_equal(segments_find(&segments, &files[file], offsets[i]),
					 segment);
			assert_true(segment_first_offset(segment) <= offsets[i]);
			assert_in_range(key, segment->base, segment->base + segment->pages - 1);
			/* So that a huge page stays within one chunk. */
			assert_int_equal(key % CHUNK_PAGES, offsets[i] % CHUNK_PAGES);
			vec_each(earlier, &keys)
				assert_int_not_equal(*earlier, key);
			vec_push(&keys, key);
		}
	}

	uint64_t next_base = segments.next_base;

	while (segments.tree)
		segments_leave(&segments, *(struct segment **)segments.tree, NULL);
	assert_null(segments_find(&segments, &files[0], 0));
	segments_leave(&segments, segments_make(&segments, &files[0], 5000), NULL);
	assert_int_equal(segments.next_base, next_base);
	segments_free(&segments);
}

TEST(mappings_are_known_by_what_backs_them)
{
	char maps[] = "1000-2000 rw-s 0 00:1a 5 /dev/shm/queue\n"
		      "2000-3000 r--s 3000 08:01 5 /data/table\n"
		      "3000-4000 r--s 0 00:2b 5 /mnt/remote\n"
		      "4000-5000 rw-s 0 00:1a 5 /in/a/container/queue (deleted)\n"
		      "5000-6000 rw-s 0 00:7f 0 /SYSV00000000 (deleted)\n"
		      "6000-7000 rw-p 0 00:00 0";
	char mounts[] = "30 1 0:26 / /dev/shm rw shared:4 - tmpfs tmpfs rw\n"
			"31 1 0:43 / /mnt rw - fuse.sshfs a\\040-\\040tmpfs rw";
	struct backings backings = { .ipc_namespace = 7 };
	autovec mapping_list mappings = { 0 };

	mappings_parse(&mappings, maps);

	struct mapping *found = mappings.items, before = found[4];

	backings_parse(&backings, mounts);
	vec_each(mapping, &mappings)
		backings_apply(&backings, mapping);
	assert_int_equal(found[0].backing, BACKING_SHMEM);
	assert_true(found[1].backing == BACKING_DISK && found[1].offset == 3 && !found[1].writable);
	assert_int_equal(found[2].backing, BACKING_OTHER);
	assert_memory_equal(&found[0].file, &found[3].file, sizeof(found->file));
	/* The first segment of each IPC namespace has the inode number 0. */
	assert_true(!found[4].anonymous && found[4].file.name != before.file.name);
	assert_true(found[5].anonymous);
	vec_free(&backings.mounts);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_page_of_every_file_has_a_key_of_its_own),
		cmocka_unit_test(mappings_are_known_by_what_backs_them),
	};

	return cmocka_run_group_tests_name("segments", tests, NULL, NULL);
}
