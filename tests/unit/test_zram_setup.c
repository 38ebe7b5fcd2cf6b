/* The commands that `tierctl doctor` gives each distribution. A guest scenario runs the plain ones.
 */
#include "tests/unit/support/unit.h"

#include <string.h>

#include "common/cleanup.h"
#include "server/host/zram_setup.h"

static void assert_commands(const char *os_release, const char *init, const char *first,
			    const char *size)
{
	struct tree tree = tree_new();

	tree_write(&tree, os_release, "1/root/etc/os-release");
	tree_write(&tree, init, "1/comm");

	autofree char *commands =
		zram_setup_commands((struct roots){ tree.dir, tree.dir }, UINT64_C(24) << 30);

	assert_contains(commands, first);
	assert_contains(commands, size);
	tree_remove(&tree);
}

TEST(each_distribution_gets_its_own_package)
{
	static const char *const cases[][2] = {
		{ "NAME=\"Debian, not arch\"\nID=debian\n", "apt-get install -y systemd-zram" },
		{ "ID=pop\nID_LIKE=\"ubuntu debian\"\n", "linux-modules-extra" },
		{ "ID=\"amzn\"\nID_LIKE=\"fedora\"\n", "dnf install -y zram-generator" },
		{ "ID=\"opensuse-leap\"\nID_LIKE=\"suse opensuse\"\n", "zypper" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_commands(cases[i][0], "systemd\n", cases[i][1], "max-zram-size = 12288\\n");
}

TEST(others_get_plain_commands)
{
	assert_commands("ID=cos\nNAME=debian\n", "systemd\n", "modprobe zram", "--size 12288M");
	assert_commands("ID=debian\n", "init\n", "modprobe zram", "--size 12288M");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_distribution_gets_its_own_package),
		cmocka_unit_test(others_get_plain_commands),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
