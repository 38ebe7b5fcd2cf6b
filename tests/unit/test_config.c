#include "tests/unit/support/unit.h"

#include "common/units.h"
#include "server/config/config.h"

static struct config config;
static struct error error;

static bool parse(const void *text, size_t size)
{
	config_free(&config);
	return config_parse(&config, "f", text, size, (struct class_lookup){ 0 }, &error);
}

TEST(reads_files_as_editors_save_them)
{
	static const char windows[] =
		"\xef\xbb\xbf[Planner] ; moves\r\n  Migration_Rate=1.5GiB/s # fast\r\n\r\n[ CLASS "
		"\"Gold\" ]\r\n"
		"\tTIERS = \"Fast, Swap\"\r\n[rule db]\rcgroup: /sys/fs/cgroup/a//b/\rclass = GOLD";
	static const char wide[] = "\xff\xfe[\0t\0i\0e\0r\0s\0]\0\n\0s\0w\0a\0p\0=\0n\0o\0";

	assert_true(parse(windows, strlen(windows)));
	assert_int_equal(config.migration_rate, 1536 * MIB);
	assert_int_equal(config.classes.items[0].tiers, ALLOW_FAST | ALLOW_SWAP);
	assert_string_equal(config.rules.items[0].selector.value, "/a/b");
	assert_string_equal(config.rules.items[0].class_name, "gold");
	assert_true(config.tiers.swap);
	assert_true(parse(wide, sizeof(wide) - 1));
	assert_false(config.tiers.swap);
}

TEST(drop_cache_is_auto_unless_set)
{
	static const char text[] =
		"[class a]\n[class b]\nDrop_Cache = ON\n[class c]\ndrop-cache = off\n"
		"[class d]\ndrop-cache = on\ndrop-cache = Auto";

	assert_true(parse(text, strlen(text)));
	assert_int_equal(config.classes.items[0].drop_cache, DROP_CACHE_AUTO);
	assert_int_equal(config.classes.items[1].drop_cache, DROP_CACHE_ON);
	assert_int_equal(config.classes.items[2].drop_cache, DROP_CACHE_OFF);
	assert_int_equal(config.classes.items[3].drop_cache, DROP_CACHE_AUTO);
}

TEST(keeps_a_long_line_whole)
{
	autofree char *text = xasprintf("[rule]\nclass = standard\ncgroup = /%0400d", 7);

	assert_true(parse(text, strlen(text)));
	assert_int_equal(strlen(config.rules.items[0].selector.value), 401);
}

TEST(names_the_line_and_the_cause)
{
	static const char *const cases[][2] = {
		{ "\n[teirs]", "f:2: unknown section 'teirs'; did you mean 'tiers'?" },
		{ "dry-run = on", "f:1: 'dry-run' belongs under [planner]" },
		{ "[planner]\ndry-run", "f:2: expected KEY = VALUE" },
		{ "[planner\n", "f:1: expected a heading" },
		{ "[planner]\ninterval = 5", "f:2: interval must be" },
		{ "[sources]\ntimer = maybe", "f:2: timer must be on or off" },
		{ "[tiers]\nfast = 0-1\nslow = 1", "f:3: node 1 cannot be both" },
		{ "[class a]\nfast-min = 2G\nfast-max = 1G\n[tiers]",
		  "f:1: fast-min (2.0 GiB) is above" },
		{ "[class a]\ndrop-cache = cold", "f:2: drop-cache must be on, off or auto" },
		{ "[class a]\ndropcache = on", "did you mean 'drop-cache'?" },
		{ "[rule]\ndrop-cache = on", "f:2: unknown setting" },
		{ "[class a]\n[class A]", "f:2: class 'a' is defined twice" },
		{ "[rule]\nunit = a\nclass = standrad\n",
		  "f:3: unknown class 'standrad'; did you mean" },
		{ "\n[rule]\nunit = a\n\n", "f:2: a rule needs a class" },
		{ "[rule]\npolicy = none", "f:2: unknown policy" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_false(parse(cases[i][0], strlen(cases[i][0])));
		assert_contains(error.text, cases[i][1]);
	}
}

TEST(sizes)
{
	static const char *const bad[] = { "",	  "M",	  "-1",	  "1.5", "1e3",	   "12x",
					   "1MM", "1,5G", "0x10", "nan", "99999P", "1 i" };
	uint64_t bytes = 0;

	assert_true(parse_size(".5 kb", &bytes));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(parse_size(bad[i], &bytes));
	assert_int_equal(bytes, 512);
	assert_string_equal(format_size(GIB - 1).text, "1.0 GiB");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(reads_files_as_editors_save_them),
		cmocka_unit_test(drop_cache_is_auto_unless_set),
		cmocka_unit_test(keeps_a_long_line_whole),
		cmocka_unit_test(names_the_line_and_the_cause),
		cmocka_unit_test(sizes),
	};

	return cmocka_run_group_tests_name("config", tests, NULL, NULL);
}
