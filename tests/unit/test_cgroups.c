/* Which cgroups are a service's own, and what may be taken from one, on described trees. */
#include "tests/unit/support/unit.h"

#include <sys/stat.h>

#include "server/host/cgroup.h"
#include "server/workload/cgroup_discovery.h"

enum {
	OURS = 99
};

static struct tree tree;
static struct ownership_walk walk;

static int set_up(void **state unused_parameter)
{
	tree = tree_new();
	walk = (struct ownership_walk){ .sys = tree.dir, .ours = OURS };
	return 0;
}

static int tear_down(void **state unused_parameter)
{
	ownership_walk_free(&walk);
	tree_remove(&tree);
	return 0;
}

static void set(const char *path, const char *file, const char *text)
{
	tree_write(&tree, text, CGROUP_ROOT "%s/%s", path, file);
}

static void cgroup(const char *path, const char *pids)
{
	set(path, "cgroup.procs", pids);
	set(path, "memory.stat", "");
}

/* Pids must be given in rising order. */
static void member(pid_t pid, uint64_t service)
{
	vec_push(&walk.members, (struct cgroup_member){ pid, service });
}

static void claim(const char *word, uint64_t service)
{
	struct cgroup_claim claim = { .assignment.stored.by_admin = true, .service_id = service };
	struct error error;

	assert_true(selector_parse(&claim.assignment.stored.rule.selector, word, &error));
	vec_push(&walk.claims, claim);
}

static void expect(const char *subtrees)
{
	char found[256] = "";

	ownership_walk(&walk);
	vec_each(subtree, &walk.subtrees)
		sprintf(found + strlen(found), "%s%d:%s", *found ? " " : "",
			(int)subtree->service_id, subtree->path);
	assert_string_equal(found, subtrees);
}

TEST(an_assignment_takes_its_whole_subtree_with_newcomers)
{
	cgroup("/a", "");
	cgroup("/a/x", "10\n11\n");
	cgroup("/a/empty", "");
	cgroup("/other", "12\n");
	member(10, 1);
	claim("cgroup=/a", 1);
	expect("1:/a");
	assert_int_equal(walk.charges.count, 3);
}

TEST(a_deeper_assignment_is_cut_out_even_when_empty)
{
	cgroup("/a", "");
	cgroup("/a/x", "10\n");
	cgroup("/a/y", "");
	claim("cgroup=/a", 1);
	claim("cgroup=/a/y", 2);
	expect("1:/a/x 2:/a/y");
}

TEST(a_process_of_another_service_or_tierd_itself_spoils_a_cgroup)
{
	cgroup("/a", "");
	cgroup("/a/mixed", "10\n11\n");
	cgroup("/a/server", "99\n");
	cgroup("/a/plain", "12\n");
	member(10, 1);
	member(11, 2);
	claim("cgroup=/a", 1);
	expect("1:/a/plain");
}

TEST(processes_own_a_cgroup_only_if_they_are_alone_in_it)
{
	cgroup("/slice", "");
	cgroup("/slice/alone", "10\n11\n");
	cgroup("/slice/stopped", "");
	cgroup("/crowd", "12\n13\n");
	member(10, 1);
	member(11, 1);
	member(12, 2);
	expect("1:/slice/alone");
}

TEST(a_child_without_the_controller_is_charged_to_its_parent)
{
	cgroup("/a", "");
	set("/a/x", "cgroup.procs", "10\n");
	cgroup("/b", "");
	set("/b/x", "cgroup.procs", "11\n");
	set("/b/y", "cgroup.procs", "12\n");
	member(10, 1);
	member(11, 2);
	expect("1:/a");
}

TEST(a_child_with_terms_of_its_own_is_reclaimed_from_apart)
{
	cgroup("/a", "");
	cgroup("/a/kept", "10\n");
	cgroup("/a/plain", "11\n");
	set("/a/kept", "memory.low", "4096\n");
	claim("cgroup=/a", 1);
	expect("1:/a/kept 1:/a/plain");
}

static bool guards(const char *path, uint64_t service)
{
	autofree char *name = xasprintf(CGROUP_ROOT "%s", path);
	struct stat status;

	assert_int_equal(fstatat(tree.dir, name, &status, 0), 0);
	return cgroup_discovery_guards(&(struct cgroup_discovery){ .guarded = walk.guarded },
				       status.st_ino, service);
}

TEST(a_protected_cgroup_is_guarded_against_services_outside_it)
{
	cgroup("/slice", "");
	cgroup("/slice/database", "10\n11\n");
	cgroup("/plain", "12\n13\n");
	set("/slice", "memory.min", "4096\n");
	member(10, 1);
	member(12, 2);
	expect("");
	assert_true(guards("/slice/database", 2));
	assert_false(guards("/slice/database", 1));
	assert_false(guards("/plain", 1));
}

TEST(the_tightest_setting_on_the_way_up_holds)
{
	set("/a", "memory.min", "409600\n");
	set("/a", "memory.current", "450560\n");
	set("/a", "memory.swap.max", "max\n");
	set("/a/b", "memory.low", "40960\n");
	set("/a/b", "memory.current", "409600\n");
	set("/a/b", "memory.swap.high", "81920\n");
	set("/a/b", "memory.swap.current", "20480\n");

	struct cgroup_allowance allowance = cgroup_allowance(tree.dir, "/a/b");

	assert_int_equal(allowance.unprotected, 10);
	assert_string_equal(allowance.protection, "memory.min");
	assert_int_equal(allowance.swap_room, 15);
	assert_false(allowance.swap_limit_is_enforced);
	set("/a", "memory.swap.max", "0\n");
	assert_true(cgroup_allowance(tree.dir, "/a/b").swap_limit_is_enforced);
	assert_true(cgroup_allowance(tree.dir, "/elsewhere").unprotected == UINT64_MAX);
}

TEST(each_page_counts_once_on_its_node)
{
	static const struct topology topology = { .count = 2,
						  .nodes = { { .id = 0, .place = PLACE_FAST },
							     { .id = 2, .place = PLACE_SLOW } } };
	struct cgroup_usage usage = { 0 };

	set("/a", "memory.stat",
	    "anon 4096\nfile 81920\nshmem 40960\ninactive_anon 40960\nactive_anon 4096\n"
	    "inactive_file 32768\nactive_file 8192\nunevictable 4096\nworkingset_refault_file 7\n");
	set("/a", "memory.numa_stat",
	    "file N0=0 N2=81920\ninactive_anon N0=8192 N2=32768\nactive_anon N0=4096 N2=0\n"
	    "inactive_file N0=28672 N2=4096\n");
	assert_true(cgroup_add_usage(&usage, tree.dir, "/a", &topology));
	assert_int_equal(usage.pages[PLACE_FAST], 13);
	assert_int_equal(usage.pages[PLACE_SLOW], 9);
	assert_int_equal(usage.cache, 10);
	assert_int_equal(usage.cache_refaults, 7);
	assert_int_equal(usage.swappable, 11);
	assert_false(cgroup_add_usage(&usage, tree.dir, "/gone", &topology));

	/* Or the steps of reclaim would be sized for memory that cannot go. */
	set("/a", "memory.swap.max", "0\n");
	assert_true(cgroup_add_usage(&usage, tree.dir, "/a", &topology));
	assert_int_equal(usage.swappable, 11);
}

#define ON_A_TREE(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_A_TREE(an_assignment_takes_its_whole_subtree_with_newcomers),
		ON_A_TREE(a_deeper_assignment_is_cut_out_even_when_empty),
		ON_A_TREE(a_process_of_another_service_or_tierd_itself_spoils_a_cgroup),
		ON_A_TREE(processes_own_a_cgroup_only_if_they_are_alone_in_it),
		ON_A_TREE(a_child_without_the_controller_is_charged_to_its_parent),
		ON_A_TREE(a_child_with_terms_of_its_own_is_reclaimed_from_apart),
		ON_A_TREE(a_protected_cgroup_is_guarded_against_services_outside_it),
		ON_A_TREE(the_tightest_setting_on_the_way_up_holds),
		ON_A_TREE(each_page_counts_once_on_its_node),
	};

	return cmocka_run_group_tests_name("cgroups", tests, NULL, NULL);
}
