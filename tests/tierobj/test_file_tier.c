/* The file tier, in the directory of this program. An argument names the one test to run. */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/tierobj/support.h"

#define COUNT 8000
#define SIZE 1000

static const char *directory;

/* Only files in memory have seals. */
static int find_cold_file(struct stat *status)
{
	for (int fd = 3; fd < 256; fd++)
		if (fstat(fd, status) == 0 && S_ISREG(status->st_mode) && status->st_nlink == 0 &&
		    fcntl(fd, F_GETFD) == FD_CLOEXEC && fcntl(fd, F_GET_SEALS) < 0)
			return fd;
	fail_msg("no unlinked file is open");
	return -1;
}

static size_t disk_bytes(void)
{
	struct stat status;

	find_cold_file(&status);
	return status.st_blocks * 512;
}

static struct objects make_cold_objects(void)
{
	if (strstr(last_message, "saves nothing")) {
		print_message("the build directory is not on a disk\n");
		skip();
	}

	struct objects objects = make_objects(COUNT, SIZE);

	collect(WINDOWS_TO_COLD);
	return objects;
}

static void rewrite_all(const struct objects *objects, uint64_t first_seed)
{
	for (size_t i = 0; i < COUNT; i++) {
		TOBJ_SCOPE;
		fill(tobj_get(&objects->guides[i]), SIZE, first_seed + i);
	}
}

static bool all_hold(const struct objects *objects, uint64_t first_seed)
{
	for (size_t i = 0; i < COUNT; i++)
		if (!holds(&objects->guides[i], SIZE, first_seed + i))
			return false;
	return true;
}

TEST(cold_objects_leave_memory_and_come_back)
{
	struct objects objects = make_cold_objects();

	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_COLD), COUNT);
	assert_int_equal(resident_bytes(TOBJ_HEAP_NEW), 0);
	assert_true(resident_bytes(TOBJ_HEAP_COLD) < COUNT * SIZE / 20);
	assert_true(get_stats().file_bytes >= COUNT * SIZE);
	assert_true(all_intact(&objects));
	free_objects(&objects);
	assert_true(disk_bytes() < COUNT * SIZE / 20);
}

/* A leak checker reads whole mappings, and a page beyond the file's end would give it SIGBUS. */
TEST(no_mapping_reaches_beyond_the_file)
{
	struct objects objects = make_cold_objects(), alone_in_its_span = make_objects(1, 3 * SIZE);
	unsigned long start, end, offset, inode, mapped = 0;
	struct stat status;

	collect(WINDOWS_TO_COLD);

	FILE *maps = fopen("/proc/self/maps", "r");

	find_cold_file(&status);
	while (fscanf(maps, "%lx-%lx %*s %lx %*s %lu%*[^\n]", &start, &end, &offset, &inode) == 4) {
		if (inode != status.st_ino)
			continue;
		assert_in_range(offset + end - start, 0, status.st_size);
		mapped += end - start;
	}
	assert_true(mapped >= COUNT * SIZE);
	fclose(maps);
	free_objects(&alone_in_its_span);
	free_objects(&objects);
}

TEST(a_write_is_kept_and_strands_no_neighbours)
{
	struct objects objects = make_cold_objects();

	for (size_t i = 0; i < COUNT; i += 7) {
		TOBJ_SCOPE;
		fill(tobj_get(&objects.guides[i]), SIZE, COUNT + i);
	}
	collect(2);
	assert_true(resident_bytes(TOBJ_HEAP_COLD) < COUNT * SIZE / 20);
	collect(WINDOWS_TO_COLD);
	for (size_t i = 0; i < COUNT; i++)
		assert_true(holds(&objects.guides[i], SIZE, i % 7 ? i : COUNT + i));
	free_objects(&objects);
}

/* A real full disk is in the guest. The limit's SIGXFSZ would end us if it were let through. */
TEST(objects_stay_in_memory_while_the_file_cannot_grow)
{
	struct objects objects = make_cold_objects();
	struct rlimit original;

	free_objects(&objects);
	getrlimit(RLIMIT_FSIZE, &original);
	setrlimit(RLIMIT_FSIZE, &(struct rlimit){ 2 * MIB + 100, original.rlim_max });
	objects = make_cold_objects();
	setrlimit(RLIMIT_FSIZE, &original);

	assert_in_range(count_in_heap(&objects, TOBJ_HEAP_COLD), 1, 2 * MIB / SIZE);
	assert_non_null(strstr(last_message, "stay in memory"));
	collect(1);
	assert_int_equal(count_in_heap(&objects, TOBJ_HEAP_COLD), COUNT);
	assert_true(all_intact(&objects));
	free_objects(&objects);
}

/* Write everything, and send it all round the file tier again. */
static bool change_everything(const struct objects *objects, uint64_t first_seed)
{
	rewrite_all(objects, first_seed);
	for (int window = 0; window < WINDOWS_TO_COLD; window++)
		if (tobj_collect() != 0)
			return false;
	return get_stats().file_bytes >= COUNT * SIZE && all_hold(objects, first_seed);
}

static void expect_success(pid_t child)
{
	int status;

	assert_int_equal(waitpid(child, &status, 0), child);
	assert_int_equal(status, 0);
}

TEST(the_parent_does_not_see_the_child)
{
	struct objects objects = make_cold_objects();
	pid_t child = fork();

	if (child == 0)
		_exit(!change_everything(&objects, COUNT));
	expect_success(child);
	assert_true(all_intact(&objects));
	free_objects(&objects);
}

TEST(the_child_does_not_see_the_parent)
{
	struct objects objects = make_cold_objects();
	int go[2];
	char byte;

	assert_int_equal(pipe(go), 0);
	pid_t child = fork();

	if (child == 0) {
		/* As a daemon would. */
		dup2(go[0], 0);
		closefrom(3);
		_exit(read(0, &byte, 1) != 0 || !all_intact(&objects));
	}
	assert_true(change_everything(&objects, COUNT));
	free_objects(&objects);
	close(go[0]);
	close(go[1]);
	expect_success(child);

	collect(1);
	assert_true(disk_bytes() < COUNT * SIZE / 20);
}

/* Locking makes private copies of the file's pages, even of those that are yet to be written. */
TEST(a_program_that_locks_its_memory_loses_nothing)
{
	if (geteuid()) {
		print_message("locking this much memory needs root\n");
		skip();
	}

	struct objects early = make_cold_objects(), late = make_cold_objects();

	free_objects(&early);
	assert_int_equal(mlockall(MCL_FUTURE), 0);
	early = make_cold_objects();
	munlockall();
	assert_true(all_intact(&early));
	free_objects(&early);
	free_objects(&late);
}

TEST(a_file_that_takes_our_descriptor_is_left_alone)
{
	struct objects objects = make_cold_objects();
	FILE *other = tmpfile();
	struct stat status;
	int fd = find_cold_file(&status);

	dup2(fileno(other), fd);
	assert_true(change_everything(&objects, COUNT));
	fstat(fd, &status);
	assert_int_equal(status.st_size, 0);
	close(fd);
	fclose(other);
	free_objects(&objects);
}

TEST(a_useless_directory_is_named)
{
	tobj_stop();
	assert_int_equal(start_runtime("/nonexistent"), -ENOENT);
	assert_non_null(strstr(last_message, "/nonexistent"));
	assert_int_equal(start_runtime("/dev/shm"), 0);
	assert_non_null(strstr(last_message, "saves nothing"));
}

static int start(unused_parameter void **state)
{
	return start_runtime(directory);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(cold_objects_leave_memory_and_come_back),
		cmocka_unit_test(no_mapping_reaches_beyond_the_file),
		cmocka_unit_test(a_write_is_kept_and_strands_no_neighbours),
		cmocka_unit_test(objects_stay_in_memory_while_the_file_cannot_grow),
		cmocka_unit_test(the_parent_does_not_see_the_child),
		cmocka_unit_test(the_child_does_not_see_the_parent),
		cmocka_unit_test(a_program_that_locks_its_memory_loses_nothing),
		cmocka_unit_test(a_file_that_takes_our_descriptor_is_left_alone),
		cmocka_unit_test(a_useless_directory_is_named),
	};

	if (argc > 1)
		cmocka_set_test_filter(argv[1]);
	directory = dirname(argv[0]);
	return cmocka_run_group_tests(tests, start, stop_runtime);
}
